// What objdump prints about a file, apart from its symbols and its code.
import { FileType, SectionFlag, SectionType } from '../elf/format.js';
import { segmentTypeName } from '../elf/names.js';
import { isRelocationTable } from '../elf/relocations.js';
import { hex, printable } from '../text.js';
import {
  FORMATS,
  hasContents,
  isAllocated,
  isCode,
  isDebugging,
  isWritable,
  type ObjectFile,
  type ObjectSection,
} from './object-file.js';

/** objdump has no names for the types of segment that belong to one processor. */
const FIRST_PROCESSOR_TYPE = 0x70000000;

const namesOfTrue = (flags: Record<string, unknown>): string =>
  Object.keys(flags)
    .filter((name) => flags[name])
    .join(', ');

const log2 = (alignment: bigint): number => (alignment <= 1n ? 0 : (alignment - 1n).toString(2).length);

/** `objdump -i`. Makefiles look in it for "elf32-i386" or "elf64-big", to learn whether a toolchain is installed. */
export function listFormats(machine: number): string[] {
  const own = FORMATS.filter((format) => format.machine === machine);
  const [family] = own[0].architecture.split(':');
  const generic = ['elf64-little', 'elf64-big', 'elf32-little', 'elf32-big'];
  return [...own.map(({ name }) => name), ...generic, 'binary'].flatMap((name) => {
    const order = name === 'binary' ? 'endianness unknown' : name.endsWith('big') ? 'big endian' : 'little endian';
    return [name, ` (header ${order}, data ${order})`, `  ${family}`];
  });
}

/** `objdump -f`. */
export function fileHeader(file: ObjectFile): string[] {
  const { header, segments, symbols } = file.elf;
  const flags: [name: string, bit: number, isSet: boolean][] = [
    ['HAS_RELOC', 0x1, file.hasRelocations],
    ['EXEC_P', 0x2, header.type === FileType.executable],
    ['HAS_SYMS', 0x10, symbols.length > 0],
    ['DYNAMIC', 0x40, header.type === FileType.shared],
    ['D_PAGED', 0x100, segments.length > 0],
  ];
  const set = flags.filter(([, , isSet]) => isSet);
  const bits = set.reduce((all, [, bit]) => all | bit, 0);
  return [
    `architecture: ${file.format.architecture}, flags ${hex(bits, 8)}:`,
    set.map(([name]) => name).join(', '),
    `start address 0x${file.word(header.entry)}`,
    '',
  ];
}

/** `objdump -p`. */
export function programHeaders(file: ObjectFile): string[] {
  const { segments, header } = file.elf;
  const word = (value: bigint): string => `0x${file.word(value)}`;
  const rows = segments.flatMap(({ type, offset, vaddr, paddr, align, filesz, memsz, flags }) => {
    const name = type >= FIRST_PROCESSOR_TYPE ? hex(type) : segmentTypeName(type, header.machine).replace(/^GNU_/, '');
    const permissions = [...'rwx'].map((letter, i) => (flags & (4 >> i) ? letter : '-')).join('');
    return [
      `${name.padStart(8)} off    ${word(offset)} vaddr ${word(vaddr)} paddr ${word(paddr)} align 2**${log2(align)}`,
      `         filesz ${word(filesz)} memsz ${word(memsz)} flags ${permissions}`,
    ];
  });
  return rows.length > 0 ? ['Program Header:', ...rows, ''] : [];
}

function sectionFlags({ elf }: ObjectFile, section: ObjectSection): string {
  const isLoaded = isAllocated(section) && hasContents(section);
  return namesOfTrue({
    CONTENTS: hasContents(section),
    ALLOC: isAllocated(section),
    LOAD: isLoaded,
    RELOC: elf.sections.some((each) => isRelocationTable(each) && !isAllocated(each) && each.info === section.index),
    READONLY: !isWritable(section),
    CODE: isCode(section),
    DATA: isLoaded && !isCode(section),
    DEBUGGING: isDebugging(section),
    EXCLUDE: section.flags & SectionFlag.exclude,
    OCTETS: !isAllocated(section) && /^\.(z?debug|note\.gnu)/.test(section.name),
    THREAD_LOCAL: section.flags & SectionFlag.threadLocal,
    'GROUP, LINK_ONCE_DISCARD': section.type === SectionType.group,
  });
}

/** `objdump -h`. If it is `wide`, each section takes one line. */
export function sectionHeaders(file: ObjectFile, sections: readonly ObjectSection[], wide = false): string[] {
  const nameWidth = sections.reduce((width, { name }) => (wide ? Math.max(width, name.length) : width), 13);
  const heading = (name: string): string => name.padEnd(file.word(0).length);
  const field = (value: bigint): string => value.toString(16).padStart(8, '0');
  return [
    'Sections:',
    `Idx ${'Name'.padEnd(nameWidth)} Size      ${heading('VMA')}  ${heading('LMA')}  File off  Algn${wide ? '  Flags' : ''}`,
    ...sections.flatMap((section) => {
      const { name, size, address, loadAddress, offset, align } = section;
      const number = String(file.sections.indexOf(section)).padStart(3);
      const columns = [field(size), file.word(address), file.word(loadAddress), field(offset), `2**${log2(align)}`];
      const [row, flags] = [
        `${number} ${printable(name).padEnd(nameWidth)} ${columns.join('  ')}`,
        sectionFlags(file, section),
      ];
      return wide ? `${row}  ${flags}` : [row, ' '.repeat(18) + flags];
    }),
  ];
}

/** Shows bytes as ASCII, with a dot for each one that is not printable. */
export const asText = (bytes: Iterable<number>): string =>
  Array.from(bytes, (byte) => (byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : '.')).join('');

/** `objdump -s`, for one section. */
export function sectionContents(file: ObjectFile, section: ObjectSection): string[] {
  const bytes = file.elf.contents(section);
  if (bytes.length === 0) return [];
  const digits = Math.max(4, (section.address + section.size - 1n).toString(16).length);
  const lines = [`Contents of section ${printable(section.name)}:`];
  for (let at = 0; at < bytes.length; at += 16) {
    const row = [...bytes.subarray(at, at + 16)];
    const numbers = row.map((byte, i) => `${i % 4 === 0 ? ' ' : ''}${byte.toString(16).padStart(2, '0')}`).join('');
    const address = (section.address + BigInt(at)).toString(16).padStart(digits, '0');
    lines.push(` ${address}${numbers.padEnd(36)}  ${asText(row).padEnd(16)}`);
  }
  return lines;
}

/** The output of `size`, in its default format. */
export function sizeTable(files: readonly ObjectFile[]): string[] {
  const row = (cells: readonly (string | bigint)[], name: string): string =>
    [...cells.map((cell) => String(cell).padStart(7)), name].join('\t');
  const rows = files.map(({ path, sections }) => {
    const sizes = { text: 0n, data: 0n, bss: 0n };
    for (const section of sections.filter(isAllocated))
      sizes[isCode(section) || !isWritable(section) ? 'text' : hasContents(section) ? 'data' : 'bss'] += section.size;
    const total = sizes.text + sizes.data + sizes.bss;
    return row([...Object.values(sizes), total, total.toString(16)], path);
  });
  return [row(['text', 'data', 'bss', 'dec', 'hex'], 'filename'), ...rows];
}
