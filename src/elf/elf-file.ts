import { fromUtf8, untilNul } from '../bytes.js';
import {
  type ElfStructs,
  elfStructs,
  hasElfMagic,
  type Header,
  IDENT_BYTES,
  SectionFlag,
  type SectionHeader,
  SectionType,
  type Segment,
  SegmentType,
  type SymbolEntry,
  SymbolType,
} from './format.js';
import type { Encoding } from './struct.js';

export type Section = SectionHeader & { name: string };
export type ElfSymbol = SymbolEntry & { name: string; table: string; index: number };

/** Names of sections and symbols are cut to this many bytes. */
const NAME_BYTES = 1024;
/** This value in `shstrndx` means that the real index did not fit, and is in the header of section 0. */
const EXTENDED_INDEX = 0xffff;

/** Matches the local labels and mapping symbols ($x, $d) that RISC-V's assemblers leave in the symbol table. */
const ASSEMBLER_LABEL = /^(\.L|\$[xd])/;

export const stringAt = (table: Uint8Array, offset: number): string =>
  fromUtf8(untilNul(table.subarray(offset, offset + NAME_BYTES)));

/** An ELF file, parsed lazily. Damage never throws: a table ends where the file does. */
export class ElfFile {
  private cachedSegments?: Segment[];
  private cachedSections?: Section[];
  private cachedSymbols?: ElfSymbol[];

  private constructor(
    readonly bytes: Uint8Array,
    readonly encoding: Encoding,
    readonly structs: ElfStructs,
    readonly header: Header,
  ) {}

  /** Returns undefined unless the bytes start with a whole ELF header. */
  static parse(bytes: Uint8Array): ElfFile | undefined {
    if (!hasElfMagic(bytes)) return undefined;
    const encoding: Encoding = { bits: bytes[4] === 2 ? 64 : 32, littleEndian: bytes[5] !== 2 };
    const structs = elfStructs(encoding);
    const header = structs.header.read(bytes, IDENT_BYTES);
    return header && new ElfFile(bytes, encoding, structs, header);
  }

  get segments(): Segment[] {
    const { phoff, phnum, phentsize } = this.header;
    return (this.cachedSegments ??= this.readTable(this.structs.segment, phoff, phnum, phentsize));
  }

  get sections(): Section[] {
    return (this.cachedSections ??= this.readSections());
  }

  /** The dynamic and the static symbol table, in the file's order. */
  get symbols(): ElfSymbol[] {
    return (this.cachedSymbols ??= [SectionType.dynamicSymbols, SectionType.symbols]
      .flatMap((type) => this.sections.find((section) => section.type === type) ?? [])
      .flatMap((table) => this.readSymbols(table)));
  }

  contents(section: SectionHeader | undefined): Uint8Array {
    if (!section || section.type === SectionType.noBits) return new Uint8Array();
    return this.bytes.subarray(Number(section.offset), Number(section.offset + section.size));
  }

  sectionNamed(name: string): Section | undefined {
    return this.sections.find((section) => section.name === name);
  }

  sectionsIn(segment: Segment): Section[] {
    return this.sections.filter(({ flags, address, size, type }) => {
      const takesNoRoom = type === SectionType.noBits && flags & SectionFlag.threadLocal;
      if (!(flags & SectionFlag.alloc) || size === 0n || (takesNoRoom && segment.type === SegmentType.load))
        return false;
      return address >= segment.vaddr && address + size <= segment.vaddr + segment.memsz;
    });
  }

  /**
   * Returns the function that holds an address: a symbol whose size covers it, or else the nearest code label before
   * it.
   */
  functionAt(address: number): ElfSymbol | undefined {
    const at = BigInt(address);
    let label: ElfSymbol | undefined;
    for (const symbol of this.symbols) {
      const type = symbol.info & 0xf;
      const section = this.sections.at(symbol.section);
      if (!symbol.name || ASSEMBLER_LABEL.test(symbol.name)) continue;
      if (symbol.value > at || (type !== SymbolType.function && type !== SymbolType.none)) continue;
      if (!section || !(section.flags & SectionFlag.execute) || at >= section.address + section.size) continue;
      if (at < symbol.value + symbol.size) return symbol;
      if (symbol.size === 0n && (!label || symbol.value > label.value)) label = symbol;
    }
    return label;
  }

  private readSections(): Section[] {
    const { shoff, shnum, shentsize, shstrndx } = this.header;
    const first = shoff === 0n ? undefined : this.structs.section.read(this.bytes, Number(shoff));
    if (!first) return [];
    const headers = this.readTable(this.structs.section, shoff, shnum || Number(first.size), shentsize);
    const names = this.contents(headers.at(shstrndx === EXTENDED_INDEX ? first.link : shstrndx));
    return headers.map((header) => ({ ...header, name: stringAt(names, header.nameOffset) }));
  }

  private readSymbols(table: Section): ElfSymbol[] {
    const { symbol } = this.structs;
    const names = this.contents(this.sections.at(table.link));
    const count = Math.floor(Number(table.size) / symbol.size);
    return this.readTable(symbol, table.offset, count, symbol.size).map((entry, index) => {
      const sectionName = (entry.info & 0xf) === SymbolType.section && this.sections.at(entry.section)?.name;
      return { ...entry, index, table: table.name, name: stringAt(names, entry.nameOffset) || sectionName || '' };
    });
  }

  private readTable<T>(
    struct: { size: number; read(bytes: Uint8Array, at: number): T | undefined },
    offset: bigint,
    count: number,
    stride: number,
  ): T[] {
    const records: T[] = [];
    while (records.length < count) {
      const record = struct.read(this.bytes, Number(offset) + records.length * Math.max(stride, struct.size));
      if (!record) break;
      records.push(record);
    }
    return records;
  }
}
