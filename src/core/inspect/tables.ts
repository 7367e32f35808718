import type { ElfFile } from '../../elf/elf-file.js';
import * as names from '../../elf/names.js';
import { hex } from '../../text.js';

/** A number, or a string in hexadecimal if it is too large for JSON to carry exactly. */
export type Word = number | string;

/** The file as readelf sees it, under readelf's names. `header` is null if the file has no whole ELF header. */
export interface ElfTables {
  header: {
    class: 'ELF32' | 'ELF64';
    endianness: 'little' | 'big';
    type: string;
    machine: string;
    entry: Word;
    flags: number;
    phoff: Word;
    phnum: number;
    shoff: Word;
    shnum: number;
  } | null;
  segments: {
    type: string;
    offset: Word;
    vaddr: Word;
    paddr: Word;
    filesz: Word;
    memsz: Word;
    flags: string;
    align: Word;
  }[];
  sections: { name: string; type: string; address: Word; offset: Word; size: Word; flags: string; align: Word }[];
  symbols: {
    table: string;
    index: number;
    name: string;
    value: Word;
    size: Word;
    type: string;
    binding: string;
    visibility: string;
    section: string;
  }[];
}

const word = (value: bigint): Word => (value <= Number.MAX_SAFE_INTEGER ? Number(value) : hex(value));

export function tablesOf(elf: ElfFile | undefined): ElfTables {
  if (!elf) return { header: null, segments: [], sections: [], symbols: [] };
  const { header, encoding } = elf;
  return {
    header: {
      class: `ELF${encoding.bits}`,
      endianness: encoding.littleEndian ? 'little' : 'big',
      type: names.fileTypeName(header.type),
      machine: names.machineName(header.machine),
      entry: word(header.entry),
      flags: header.flags,
      phoff: word(header.phoff),
      phnum: header.phnum,
      shoff: word(header.shoff),
      shnum: header.shnum,
    },
    segments: elf.segments.map((segment) => ({
      type: names.segmentTypeName(segment.type, header.machine),
      offset: word(segment.offset),
      vaddr: word(segment.vaddr),
      paddr: word(segment.paddr),
      filesz: word(segment.filesz),
      memsz: word(segment.memsz),
      flags: names.segmentFlagLetters(segment.flags),
      align: word(segment.align),
    })),
    sections: elf.sections.map((section) => ({
      name: section.name,
      type: names.sectionTypeName(section.type, header.machine),
      address: word(section.address),
      offset: word(section.offset),
      size: word(section.size),
      flags: names.sectionFlagLetters(section.flags),
      align: word(section.align),
    })),
    symbols: elf.symbols.map((symbol) => ({
      table: symbol.table,
      index: symbol.index,
      name: symbol.name,
      value: word(symbol.value),
      size: word(symbol.size),
      type: names.symbolTypeName(symbol.info & 0xf),
      binding: names.symbolBindingName(symbol.info >> 4),
      visibility: names.symbolVisibilityName(symbol.other & 3),
      section: names.symbolSectionName(symbol.section),
    })),
  };
}
