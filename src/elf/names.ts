// Gives the numbers in an ELF file the names that readelf prints.
import { hex } from '../text.js';

/** The starts of the ranges of types that are left to users, processors and operating systems. */
const RANGES = { LOUSER: 0x8000_0000, LOPROC: 0x7000_0000, LOOS: 0x6000_0000 };

function inRange(value: number): string {
  const range = Object.entries(RANGES).find(([, start]) => value >= start);
  return range ? `${range[0]}+${hex(value - range[1])}` : hex(value);
}

const namer =
  (names: Record<number, string>) =>
  (value: number): string =>
    names[value] ?? inRange(value);

export const fileTypeName = namer({ 0: 'NONE', 1: 'REL', 2: 'EXEC', 3: 'DYN', 4: 'CORE' });

// prettier-ignore
export const machineName = namer({
  0: 'None', 2: 'Sparc', 3: 'Intel 80386', 8: 'MIPS R3000', 20: 'PowerPC', 21: 'PowerPC64', 22: 'IBM S/390', 40: 'ARM',
  62: 'Advanced Micro Devices X86-64', 183: 'AArch64', 243: 'RISC-V', 258: 'LoongArch',
});

// prettier-ignore
const commonSegmentType = namer({
  0: 'NULL', 1: 'LOAD', 2: 'DYNAMIC', 3: 'INTERP', 4: 'NOTE', 5: 'SHLIB', 6: 'PHDR', 7: 'TLS',
  0x6474e550: 'GNU_EH_FRAME', 0x6474e551: 'GNU_STACK', 0x6474e552: 'GNU_RELRO', 0x6474e553: 'GNU_PROPERTY',
});

// prettier-ignore
const commonSectionType = namer({
  0: 'NULL', 1: 'PROGBITS', 2: 'SYMTAB', 3: 'STRTAB', 4: 'RELA', 5: 'HASH', 6: 'DYNAMIC', 7: 'NOTE', 8: 'NOBITS',
  9: 'REL', 10: 'SHLIB', 11: 'DYNSYM', 14: 'INIT_ARRAY', 15: 'FINI_ARRAY', 16: 'PREINIT_ARRAY', 17: 'GROUP',
  18: 'SYMTAB_SHNDX', 19: 'RELR', 0x6ffffff5: 'GNU_ATTRIBUTES', 0x6ffffff6: 'GNU_HASH', 0x6ffffffd: 'VERDEF',
  0x6ffffffe: 'VERNEED', 0x6fffffff: 'VERSYM',
});

/** Types from 0x70000000 up mean something else on each machine. */
const MACHINE_SEGMENT_TYPES: Record<number, Record<number, string> | undefined> = {
  243: { 0x70000003: 'RISCV_ATTRIBUT' },
};
const MACHINE_SECTION_TYPES: typeof MACHINE_SEGMENT_TYPES = {
  62: { 0x70000001: 'X86_64_UNWIND' },
  243: { 0x70000003: 'RISCV_ATTRIBUTES' },
};

export const segmentTypeName = (type: number, machine: number): string =>
  MACHINE_SEGMENT_TYPES[machine]?.[type] ?? commonSegmentType(type);
export const sectionTypeName = (type: number, machine: number): string =>
  MACHINE_SECTION_TYPES[machine]?.[type] ?? commonSectionType(type);

// prettier-ignore
export const symbolTypeName = namer({
  0: 'NOTYPE', 1: 'OBJECT', 2: 'FUNC', 3: 'SECTION', 4: 'FILE', 5: 'COMMON', 6: 'TLS', 10: 'IFUNC',
});

export const symbolBindingName = namer({ 0: 'LOCAL', 1: 'GLOBAL', 2: 'WEAK', 10: 'UNIQUE' });
export const symbolVisibilityName = namer({ 0: 'DEFAULT', 1: 'INTERNAL', 2: 'HIDDEN', 3: 'PROTECTED' });

const SPECIAL_SECTIONS: Record<number, string> = { 0: 'UND', 0xfff1: 'ABS', 0xfff2: 'COM' };
export const symbolSectionName = (index: number): string => SPECIAL_SECTIONS[index] ?? String(index);

export const segmentFlagLetters = (flags: number): string => [...'RWE'].filter((_, i) => flags & (4 >> i)).join('');

// prettier-ignore
const SECTION_FLAG_BITS = { W: 0n, A: 1n, X: 2n, M: 4n, S: 5n, I: 6n, L: 7n, O: 8n, G: 9n, T: 10n, C: 11n, R: 21n, E: 31n };

export const sectionFlagLetters = (flags: bigint): string =>
  Object.entries(SECTION_FLAG_BITS)
    .map(([letter, bit]) => ((flags >> bit) & 1n ? letter : ''))
    .join('');
