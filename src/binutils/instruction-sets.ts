// Sets up the disassembler for a file's machine. Each is loaded only when a file needs it.
import { Cursor, untilDamage } from '../elf/dwarf/cursor.js';
import { countWhile } from '../elf/search.js';
import type { AddressFormatter, Disassembler } from '../emulator/cpu/disassembler.js';
import { InputError } from '../errors.js';
import { hex, printable } from '../text.js';
import { MAPPING_SYMBOL, type ObjectFile, type ObjectSection } from './object-file.js';
import { compare } from './symbols.js';

export interface InstructionSet {
  /** Returns the disassembler for one section. */
  disassemblerFor(section: ObjectSection): Disassembler;
  /** Says how the bytes of an instruction are shown: how many fit on a line, and how many are written as one number. */
  layout(length: number): { readonly perLine: number; readonly perGroup: number };
}

/** `options` are the words of objdump's -M and -m. */
export function loadInstructionSet(
  file: ObjectFile,
  options: readonly string[],
  formatAddress: AddressFormatter,
): Promise<InstructionSet> {
  if (file.format.name === 'elf32-i386') return x86(options, formatAddress);
  if (file.format.name === 'elf64-littleriscv') return riscv(file, options, formatAddress);
  throw new InputError(
    `cannot disassemble ${printable(file.path)}, whose format is ${file.format.name}`,
    'The bundled tool knows 32-bit x86 and 64-bit RISC-V. Install a GNU toolchain for other machines.',
  );
}

function checkOptions(options: readonly string[], known: readonly string[]): void {
  const unknown = options.find((option) => !known.includes(option));
  if (unknown === undefined) return;
  throw new InputError(
    `the bundled disassembler does not have the option ${printable(unknown)}`,
    `Choose from ${known.join(', ')}, or install a GNU toolchain.`,
  );
}

async function x86(options: readonly string[], formatAddress: AddressFormatter): Promise<InstructionSet> {
  checkOptions(options, ['att', 'i386', 'i8086', 'addr16', 'data16']);
  if (options.includes('addr16') !== options.includes('data16'))
    throw new InputError('the bundled disassembler takes addr16 and data16 only together', 'Use -M i8086.');
  const { x86Disassembler } = await import('../emulator/cpu/x86/disassemble.js');
  const code16 = options.includes('i8086') || options.includes('data16');
  const disassemble = x86Disassembler({ formatAddress, code16 });
  return { disassemblerFor: () => disassemble, layout: () => ({ perLine: 7, perGroup: 1 }) };
}

async function riscv(
  file: ObjectFile,
  options: readonly string[],
  formatAddress: AddressFormatter,
): Promise<InstructionSet> {
  checkOptions(options, ['no-aliases', 'numeric', 'riscv', 'riscv:rv64']);
  const { riscvDisassembler } = await import('../emulator/cpu/riscv/disassemble.js');
  const symbols = file.symbolTable;
  const disassemble = riscvDisassembler({
    formatAddress,
    noAliases: options.includes('no-aliases'),
    numeric: options.includes('numeric'),
    globalPointer: symbols.find(({ name }) => name === '__global_pointer$')?.value,
    privilegedVersion: untilDamage(() => privilegedVersion(file)),
  });
  return {
    layout: (length) => ({ perLine: length === 1 ? 6 : 8, perGroup: length }),
    disassemblerFor(section) {
      const marks = symbols
        .filter((symbol) => symbol.section === section.index && MAPPING_SYMBOL.test(symbol.name))
        .sort((a, b) => compare(a.value, b.value));
      return (bytes, offset, pc) => {
        const next = countWhile(marks, ({ value }) => value <= pc);
        const isData = next > 0 && marks[next - 1].name.startsWith('$d');
        if (!isData) return disassemble(bytes, offset, pc);
        const room = (marks.at(next)?.value ?? section.address + section.size) - pc;
        const [directive, length] = room >= 4n ? ['.word', 4] : room >= 2n ? ['.short', 2] : ['.byte', 1];
        if (offset + length > bytes.length) return undefined;
        return { length, text: `${directive}\t${hex(new Cursor(bytes, offset).unsigned(length), 2 * length)}` };
      };
    },
  };
}

/** Reads Tag_RISCV_priv_spec_minor from the file's attributes, which the RISC-V psABI describes. */
function privilegedVersion({ elf }: ObjectFile): number | undefined {
  const PRIV_SPEC_MINOR = 10;
  // The attributes follow a version, a length, the vendor's name, a tag and another length.
  const cursor = new Cursor(elf.contents(elf.sectionNamed('.riscv.attributes')), 5);
  cursor.skip();
  cursor.skip(5);
  while (cursor.left > 0) {
    const tag = cursor.leb();
    // An odd tag has a string for its value, and an even one has a number.
    const value = tag % 2 === 1 ? cursor.skip() : cursor.leb();
    if (tag === PRIV_SPEC_MINOR) return value;
  }
  return undefined;
}
