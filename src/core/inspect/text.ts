import { counted, hex, printable } from '../../text.js';
import { rowsOf } from './picture.js';
import type { InspectReport, LoadedReport } from './report.js';
import type { ElfTables, Word } from './tables.js';

const widest = (cells: readonly string[]): number =>
  cells.reduce((width, cell) => Math.max(width, [...cell].length), 0);
const padded = (cell: string, width: number): string => cell + ' '.repeat(width - [...cell].length);

function table(title: string, heading: string[], rows: string[][]): string[] {
  if (rows.length === 0) return [];
  const all = [heading, ...rows].map((row) => row.map(printable));
  const widths = heading.map((_, column) => widest(all.map((row) => row[column])));
  const line = (row: string[]): string =>
    row.map((cell, column) => (column === row.length - 1 ? cell : padded(cell, widths[column]))).join('  ');
  return [title, ...all.map((row) => `  ${line(row)}`.trimEnd()), ''];
}

function elfLines({ header, segments, sections, symbols }: ElfTables): string[] {
  if (!header) return [];
  const number = (value: Word): string => hex(BigInt(value));
  const address = (value: Word): string => hex(BigInt(value), header.class === 'ELF32' ? 8 : 16);
  return [
    'Header',
    `  ${header.class}, ${header.endianness} endian, type ${header.type}, machine ${header.machine}, flags ${hex(header.flags)}`,
    `  entry ${number(header.entry)}, ${counted(header.phnum, 'program header')} at ${number(header.phoff)}, ${counted(header.shnum, 'section header')} at ${number(header.shoff)}`,
    '',
    ...table(
      'Segments',
      ['Nr', 'Type', 'Offset', 'VirtAddr', 'FileSiz', 'MemSiz', 'Flags', 'Align'],
      segments.map((s, i) => [
        String(i),
        s.type,
        number(s.offset),
        address(s.vaddr),
        number(s.filesz),
        number(s.memsz),
        s.flags,
        number(s.align),
      ]),
    ),
    ...table(
      'Sections',
      ['Nr', 'Type', 'Address', 'Offset', 'Size', 'Flags', 'Name'],
      sections.map((s, i) => [
        String(i),
        s.type,
        address(s.address),
        number(s.offset),
        number(s.size),
        s.flags,
        s.name,
      ]),
    ),
    ...table(
      'Symbols',
      ['Table', 'Nr', 'Value', 'Size', 'Type', 'Bind', 'Section', 'Name'],
      symbols.map((s) => [
        s.table,
        String(s.index),
        address(s.value),
        String(s.size),
        s.type,
        s.binding,
        s.section,
        s.name,
      ]),
    ),
  ];
}

function memoryLines(loaded: LoadedReport): string[] {
  const rows = rowsOf(loaded);
  const digits = loaded.size.toString(16).length;
  const [labels, contents] = [widest(rows.map((row) => row.label)), widest(rows.map((row) => row.contents))];
  const rule = (left: string, right: string): string =>
    `${' '.repeat(digits + 5)}${left}${'─'.repeat(labels + contents + 4)}${right}`;
  const strings = new Map(rows.map((row) => [row.address, row.kind === 'string' ? row.contents : row.label]));
  return [
    'Memory after exec',
    ...rows.flatMap((row, i) => {
      const side = row.kind === 'heap' ? '┊' : '│';
      const pointer = row.pointsTo === undefined ? '' : ` → ${strings.get(row.pointsTo)}`;
      const note = (row.marker ? ` ← ${row.marker}` : '') + pointer;
      const line = `  ${hex(row.address, digits)} ${side} ${padded(row.label, labels)}  ${padded(row.contents, contents)} ${side}${note}`;
      const continues = rows[i + 1]?.kind === row.kind || row.kind === 'argv' || row.kind === 'argc';
      return i === rows.length - 1 ? [line, rule('└', '┘')] : continues ? [line] : [line, rule('├', '┤')];
    }),
    '',
  ];
}

/** Formats the report as `xv6 elf inspect` prints it. The verdict comes last, so that it stays on the screen. */
export function formatInspection(report: InspectReport): string {
  const { file, bytes, target, exec, obstacles, warnings } = report;
  const verdict = exec.loads
    ? [
        ...memoryLines(exec),
        `exec loads it on ${target}: size ${hex(exec.size)}, sp ${hex(exec.sp)}, ${exec.registers ? `a0 ${exec.registers.a0}, a1 ${hex(exec.registers.a1)}, ` : ''}entry ${hex(exec.entry)}, argv ${printable(JSON.stringify(exec.argv))}`,
      ]
    : [`exec refuses it on ${target}: ${exec.reason}.`, `  Fix: ${exec.fix}`];
  return [
    `${printable(file)}: ${counted(bytes, 'byte')}`,
    '',
    ...elfLines(report),
    ...verdict,
    ...obstacles.flatMap(({ reason, fix }) => [`It would not run: ${reason}.`, `  Fix: ${fix}`]),
    ...warnings.map((warning) => `Warning: ${warning}.`),
    '',
  ].join('\n');
}
