// Reads one unit's table of source lines, as section 6.2 of DWARF 5 defines it.
import { stringAt } from '../elf-file.js';
import { Cursor, untilDamage } from './cursor.js';
import { readValue, type Sections, stringOf, type UnitFormat } from './forms.js';

const Opcode = { extended: 0, copy: 1, advancePc: 2, advanceLine: 3, setFile: 4, constAddPc: 8, fixedAdvancePc: 9 };
const Extended = { endSequence: 1, setAddress: 2, setDiscriminator: 4 };
const Content = { path: 1, directory: 2 };

/** The code from `start` to `end` came from one line. */
export interface LineRow {
  readonly start: number;
  readonly end: number;
  readonly file: number;
  readonly line: number;
  /** This tells apart the blocks of code that come from one line. */
  readonly discriminator: number;
}

interface Header {
  readonly instructionBytes: number;
  readonly lineBase: number;
  readonly lineRange: number;
  /** How many operands each standard opcode takes, from opcode 1 on. */
  readonly operandCounts: readonly number[];
}

type Name = { path: string; directory: number };

/** Joins a path to a folder, unless it is absolute on Unix or on Windows. */
const within = (folder: string | undefined, path: string): string =>
  folder && path && !/^(\/|[a-z]:[\\/])/i.test(path) ? `${folder}/${path}` : path;

export class LineTable {
  /**
   * The paths of the source files, by file number. A path inside the folder where the compiler ran is relative to it.
   */
  readonly files: string[] = [];
  /** The same paths, joined to the folder where the compiler ran. */
  readonly fullPaths: string[] = [];
  /** Each holds rows that follow each other with no gap. */
  readonly sequences: LineRow[][] = [];

  constructor(
    private readonly sections: Sections,
    offset: number,
    private readonly compilerFolder: string,
  ) {
    untilDamage(() => {
      const { body, offsetBytes } = new Cursor(sections('line'), offset).unit();
      this.runProgram(body, this.readHeader(body, offsetBytes));
    });
  }

  private readHeader(cursor: Cursor, offsetBytes: number): Header {
    const version = cursor.unsigned(2);
    if (version < 2 || version > 5) throw new RangeError('unknown version');
    const addressBytes = version === 5 ? cursor.unsigned(2) & 0xff : 0;
    const programStart = cursor.unsigned(offsetBytes) + cursor.at;
    const instructionBytes = cursor.unsigned(1);
    cursor.skip(version >= 4 ? 2 : 1); // We need neither the operations per instruction nor default_is_stmt.
    const lineBase = (cursor.unsigned(1) << 24) >> 24;
    const lineRange = cursor.unsigned(1);
    if (lineRange === 0) throw new RangeError('no range of lines');
    const operandCounts = Array.from({ length: cursor.unsigned(1) - 1 }, () => cursor.unsigned(1));

    const format = { version, offsetBytes, addressBytes };
    const directories = version === 5 ? this.readNames(cursor, format) : readOldNames(cursor, false);
    const files = version === 5 ? this.readNames(cursor, format) : readOldNames(cursor, true);
    for (const { path, directory } of files) this.addFile(directories.at(directory)?.path, path);
    cursor.at = programStart;
    return { instructionBytes, lineBase, lineRange, operandCounts };
  }

  private readNames(cursor: Cursor, format: UnitFormat): Name[] {
    const fields = Array.from({ length: cursor.unsigned(1) }, () => [cursor.leb(), cursor.leb()]);
    const length = cursor.leb();
    if (length > cursor.left) throw new RangeError('too many names');
    return Array.from({ length }, () => {
      const name = { path: '', directory: 0 };
      for (const [content, form] of fields) {
        const value = readValue(cursor, form, format);
        if (content === Content.path) name.path = stringOf(value, cursor.bytes, this.sections) ?? '';
        if (content === Content.directory) name.directory = value.number;
      }
      return name;
    });
  }

  private addFile(directory: string | undefined, name: string): void {
    const path = within(directory, name);
    const folder = `${this.compilerFolder}/`;
    const relative = this.compilerFolder && path.startsWith(folder) ? path.slice(folder.length) : path;
    this.files.push(relative.replace(/^(\.\/)+/, ''));
    this.fullPaths.push(directory === this.compilerFolder ? path : within(this.compilerFolder, path));
  }

  private runProgram(cursor: Cursor, { instructionBytes, lineBase, lineRange, operandCounts }: Header): void {
    const firstSpecial = operandCounts.length + 1;
    const advanceOf = (opcode: number): number => Math.floor((opcode - firstSpecial) / lineRange) * instructionBytes;
    let [address, file, line, discriminator] = [0, 1, 1, 0];
    let open: (LineRow & { end: number }) | undefined;
    const addRow = (): void => {
      if (open && address > open.start) {
        if (this.sequences.at(-1)?.at(-1)?.end !== open.start) this.sequences.push([]);
        open.end = address;
        this.sequences[this.sequences.length - 1].push(open);
      }
      open = { start: address, end: address, file, line, discriminator };
      discriminator = 0;
    };

    while (cursor.left > 0) {
      const opcode = cursor.unsigned(1);
      if (opcode >= firstSpecial) {
        address += advanceOf(opcode);
        line += lineBase + ((opcode - firstSpecial) % lineRange);
        addRow();
      } else if (opcode === Opcode.extended) {
        const length = cursor.leb();
        const operands = new Cursor(cursor.bytes, cursor.skip(length));
        const kind = operands.unsigned(1);
        if (kind === Extended.setAddress) address = operands.unsigned(Math.min(8, length - 1));
        if (kind === Extended.setDiscriminator) discriminator = operands.leb();
        if (kind !== Extended.endSequence) continue;
        addRow();
        [address, file, line, open] = [0, 1, 1, undefined];
      } else if (opcode === Opcode.copy) addRow();
      else if (opcode === Opcode.advancePc) address += cursor.leb() * instructionBytes;
      else if (opcode === Opcode.advanceLine) line += cursor.leb(true);
      else if (opcode === Opcode.setFile) file = cursor.leb();
      else if (opcode === Opcode.constAddPc) address += advanceOf(255);
      else if (opcode === Opcode.fixedAdvancePc) address += cursor.unsigned(2);
      else for (let i = 0; i < operandCounts[opcode - 1]; i++) cursor.leb();
    }
  }
}

/** Reads a list of files or directories from before DWARF 5, which is numbered from 1 and ends with an empty name. */
function readOldNames(cursor: Cursor, areFiles: boolean): Name[] {
  const names = [{ path: '', directory: 0 }];
  for (let path; (path = stringAt(cursor.bytes, cursor.skip()));) {
    // A file's time and size follow its directory.
    const [directory] = areFiles ? [cursor.leb(), cursor.leb(), cursor.leb()] : [0];
    names.push({ path, directory });
  }
  return names;
}
