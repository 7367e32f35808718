// Writes an ELF file from its parts.
import { concat, roundUp, utf8 } from '../bytes.js';
import type { Section } from './elf-file.js';
import {
  bindingOf,
  elfStructs,
  type Header,
  IDENT_BYTES,
  SectionType,
  type Segment,
  SymbolBinding,
  type SymbolEntry,
} from './format.js';
import type { Encoding } from './struct.js';

/** A section with `contents` is appended to the file. One without stays where its `offset` says. */
export type OutputSection = Section & { readonly contents?: Uint8Array };
export type OutputSymbol = Omit<SymbolEntry, 'nameOffset'> & { readonly name: string };

export interface ElfParts {
  readonly encoding: Encoding;
  readonly header: Header;
  /** The start of the file: its identification, room for its headers, and whatever its segments load. */
  readonly start: Uint8Array;
  readonly segments: readonly Segment[];
  /** The first is the null section. The symbol table is added after the last, and then the tables of names. */
  readonly sections: readonly OutputSection[];
  /** The first is the null symbol, and the local ones come next. With no others, the file gets no symbol table. */
  readonly symbols: readonly OutputSymbol[];
}

// prettier-ignore
export const NULL_SECTION: Section = {
  name: '', nameOffset: 0, type: 0, flags: 0n, address: 0n, offset: 0n, size: 0n, link: 0, info: 0, align: 0n, entrySize: 0n,
};

/** An appended section is not mapped from the file, so it gains nothing from an alignment above this. */
const MAX_FILE_ALIGNMENT = 4096;

function stringTable(name: string, strings: readonly string[]): [table: OutputSection, offsets: number[]] {
  const parts: Uint8Array[] = [new Uint8Array(1)];
  const known = new Map([['', 0]]);
  let size = 1;
  const offsets = strings.map((text) => {
    if (!known.has(text)) {
      known.set(text, size);
      const bytes = utf8(`${text}\0`);
      parts.push(bytes);
      size += bytes.length;
    }
    return known.get(text) ?? 0;
  });
  return [{ ...NULL_SECTION, name, type: SectionType.strings, align: 1n, contents: concat(parts) }, offsets];
}

function symbolTables({ encoding, sections, symbols }: ElfParts): OutputSection[] {
  if (symbols.length <= 1) return [];
  const struct = elfStructs(encoding).symbol;
  const [names, offsets] = stringTable(
    '.strtab',
    symbols.map(({ name }) => name),
  );
  const table = {
    ...NULL_SECTION,
    name: '.symtab',
    type: SectionType.symbols,
    link: sections.length + 1,
    info: symbols.findLastIndex((symbol) => bindingOf(symbol) === SymbolBinding.local) + 1,
    align: BigInt(encoding.bits / 8),
    entrySize: BigInt(struct.size),
    contents: concat(symbols.map((symbol, i) => struct.encode({ ...symbol, nameOffset: offsets[i] }))),
  };
  return [table, names];
}

export function writeElf(parts: ElfParts): Uint8Array {
  const { encoding, header, start, segments } = parts;
  const structs = elfStructs(encoding);
  const named = [...parts.sections, ...symbolTables(parts)];
  const [names, nameOffsets] = stringTable('.shstrtab', [...named.map(({ name }) => name), '.shstrtab']);

  let end = start.length;
  const sections = [...named, names].map((section, i): OutputSection => {
    const { contents, align, type } = section;
    if (!contents) return { ...section, nameOffset: nameOffsets[i] };
    const offset = roundUp(end, Math.min(Number(align) || 1, MAX_FILE_ALIGNMENT));
    end = offset + contents.length;
    const size = type === SectionType.noBits ? section.size : BigInt(contents.length);
    return { ...section, nameOffset: nameOffsets[i], offset: BigInt(offset), size };
  });

  const tableOffset = roundUp(end, encoding.bits / 8);
  const file = new Uint8Array(tableOffset + sections.length * structs.section.size);
  file.set(start);
  structs.header.write(file, IDENT_BYTES, {
    ...header,
    ehsize: IDENT_BYTES + structs.header.size,
    phnum: segments.length,
    shoff: BigInt(tableOffset),
    shentsize: structs.section.size,
    shnum: sections.length,
    shstrndx: sections.length - 1,
  });
  segments.forEach((segment, i) => {
    // A segment that is not loaded, such as RISC-V's attributes, must follow the section that it describes.
    const moved = parts.sections.findIndex(
      ({ contents, offset }) => contents?.length && offset === segment.offset && segment.filesz > 0n,
    );
    const offset = moved < 0 ? segment.offset : sections[moved].offset;
    structs.segment.write(file, Number(header.phoff) + i * header.phentsize, { ...segment, offset });
  });
  sections.forEach((section, i) => {
    structs.section.write(file, tableOffset + i * structs.section.size, section);
    if (section.contents) file.set(section.contents, Number(section.offset));
  });
  return file;
}
