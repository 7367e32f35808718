import { concat } from '../bytes.js';
import type { ElfFile, Section } from './elf-file.js';
import { SectionType } from './format.js';
import { Struct } from './struct.js';

const REL = { offset: 'word', info: 'word' } as const;
const RELA = { ...REL, addend: 'word' } as const;

export interface Relocation {
  readonly offset: bigint;
  readonly type: number;
  /** The symbol's index in its table. */
  readonly symbol: number;
  /** A REL table has no addends. They lie in the bytes that are to be relocated. */
  readonly addend?: bigint;
}

export const isRelocationTable = ({ type }: Section): boolean => type === SectionType.rel || type === SectionType.rela;

/** The struct of a table's entries, and how many low bits of their `info` field hold the type. */
function layoutOf({ encoding }: ElfFile, table: Section): [entry: Struct<typeof RELA>, typeBits: bigint] {
  const fields = table.type === SectionType.rela ? RELA : REL;
  return [new Struct(fields as typeof RELA, encoding), encoding.bits === 64 ? 32n : 8n];
}

export function readRelocations(elf: ElfFile, table: Section): Relocation[] {
  const [struct, typeBits] = layoutOf(elf, table);
  const bytes = elf.contents(table);
  const relocations: Relocation[] = [];
  for (let entry; (entry = struct.read(bytes, relocations.length * struct.size));) {
    relocations.push({
      offset: entry.offset,
      type: Number(entry.info & ((1n << typeBits) - 1n)),
      symbol: Number(entry.info >> typeBits),
      addend: table.type === SectionType.rela ? BigInt.asIntN(elf.encoding.bits, entry.addend) : undefined,
    });
  }
  return relocations;
}

export function writeRelocations(elf: ElfFile, table: Section, relocations: readonly Relocation[]): Uint8Array {
  const [struct, typeBits] = layoutOf(elf, table);
  return concat(
    relocations.map(({ offset, type, symbol, addend = 0n }) =>
      struct.encode({ offset, info: (BigInt(symbol) << typeBits) | BigInt(type), addend }),
    ),
  );
}

/** The relocations that a linker would apply to the section with this index. */
export const relocationsFor = (elf: ElfFile, index: number): Relocation[] =>
  elf.sections
    .filter((table) => isRelocationTable(table) && table.info === index)
    .flatMap((table) => readRelocations(elf, table));
