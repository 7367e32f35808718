import { startsWith } from '../bytes.js';
import { type Decoded, type Encoding, Struct } from './struct.js';

export const hasElfMagic = (bytes: Uint8Array): boolean => startsWith(bytes, [0x7f, 0x45, 0x4c, 0x46]);

/** The size of e_ident, which comes before the header's other fields. */
export const IDENT_BYTES = 16;

export const FileType = { relocatable: 1, executable: 2, shared: 3 } as const;
export const SegmentType = { load: 1, dynamic: 2, interpreter: 3 } as const;
export const SegmentFlag = { execute: 1, write: 2 } as const;
// prettier-ignore
export const SectionType = {
  null: 0, bits: 1, symbols: 2, strings: 3, rela: 4, note: 7, noBits: 8, rel: 9, dynamicSymbols: 11, group: 17,
  extendedIndices: 18,
} as const;
export const SectionFlag = {
  write: 1n,
  alloc: 2n,
  execute: 4n,
  group: 0x200n,
  threadLocal: 0x400n,
  exclude: 0x80000000n,
} as const;
export const SymbolType = { none: 0, object: 1, function: 2, section: 3, file: 4 } as const;
export const ElfMachine = { i386: 3, x86_64: 62, riscv: 243 } as const;
export const SymbolBinding = { local: 0, global: 1, weak: 2 } as const;
/** These stand in a symbol's section number. None from `reserved` upwards is a section. */
export const SectionIndex = { undefined: 0, reserved: 0xff00, absolute: 0xfff1, common: 0xfff2 } as const;

export const typeOf = ({ info }: Pick<SymbolEntry, 'info'>): number => info & 0xf;
export const bindingOf = ({ info }: Pick<SymbolEntry, 'info'>): number => info >> 4;

// prettier-ignore
const HEADER = {
  type: 'u16', machine: 'u16', version: 'u32', entry: 'word', phoff: 'word', shoff: 'word', flags: 'u32',
  ehsize: 'u16', phentsize: 'u16', phnum: 'u16', shentsize: 'u16', shnum: 'u16', shstrndx: 'u16',
} as const;
// prettier-ignore
const SECTION = {
  nameOffset: 'u32', type: 'u32', flags: 'word', address: 'word', offset: 'word', size: 'word',
  link: 'u32', info: 'u32', align: 'word', entrySize: 'word',
} as const;
const PLACEMENT = { offset: 'word', vaddr: 'word', paddr: 'word', filesz: 'word', memsz: 'word' } as const;
const SEGMENT = {
  32: { type: 'u32', ...PLACEMENT, flags: 'u32', align: 'word' },
  64: { type: 'u32', flags: 'u32', ...PLACEMENT, align: 'word' },
} as const;
const SYMBOL = {
  32: { nameOffset: 'u32', value: 'word', size: 'word', info: 'u8', other: 'u8', section: 'u16' },
  64: { nameOffset: 'u32', info: 'u8', other: 'u8', section: 'u16', value: 'word', size: 'word' },
} as const;

export type Header = Decoded<typeof HEADER>;
export type Segment = Decoded<(typeof SEGMENT)[32]>;
export type SectionHeader = Decoded<typeof SECTION>;
export type SymbolEntry = Decoded<(typeof SYMBOL)[32]>;

export interface ElfStructs {
  readonly header: Struct<typeof HEADER>;
  readonly segment: Struct<(typeof SEGMENT)[32]>;
  readonly section: Struct<typeof SECTION>;
  readonly symbol: Struct<(typeof SYMBOL)[32]>;
}

export const elfStructs = (encoding: Encoding): ElfStructs => ({
  header: new Struct(HEADER, encoding),
  segment: new Struct(SEGMENT[encoding.bits], encoding),
  section: new Struct(SECTION, encoding),
  symbol: new Struct(SYMBOL[encoding.bits], encoding),
});
