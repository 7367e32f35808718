import type { ElfSymbol } from '../elf/elf-file.js';
import { bindingOf, ElfMachine, SectionIndex, SymbolBinding, SymbolType, typeOf } from '../elf/format.js';
import { countWhile } from '../elf/search.js';
import { hex, printable } from '../text.js';
import { MAPPING_SYMBOL, type ObjectFile, type ObjectSection } from './object-file.js';
import { compare, isDebuggingSymbol } from './symbols.js';

/** A RISC-V assembler gives this name to every label that it makes up. */
const MADE_UP_LABEL = '.L0 ';

/** Of several symbols at one address, the first in this order names it. */
function byPreference(a: ElfSymbol, b: ElfSymbol): number {
  const prefer = (test: (symbol: ElfSymbol) => boolean): number => Number(test(b)) - Number(test(a));
  return (
    prefer((symbol) => typeOf(symbol) === SymbolType.function) ||
    prefer((symbol) => typeOf(symbol) === SymbolType.object) ||
    prefer((symbol) => bindingOf(symbol) !== SymbolBinding.local) ||
    prefer((symbol) => bindingOf(symbol) === SymbolBinding.global) ||
    compare(b.size, a.size) ||
    prefer(({ name }) => !name.startsWith('.')) ||
    compare(a.name, b.name)
  );
}

/** Keeps the first symbol at each address. */
const distinct = (sorted: readonly ElfSymbol[]): ElfSymbol[] =>
  sorted.filter(({ value }, i) => value !== sorted[i - 1]?.value);

/** Returns the last symbol at or before the address, or else the first of all. */
const nearest = (sorted: readonly ElfSymbol[], address: bigint): ElfSymbol | undefined =>
  sorted[Math.max(0, countWhile(sorted, ({ value }) => value <= address) - 1)];

/** Names addresses by the nearest symbol, as a listing does in its labels and operands. */
export class SymbolIndex {
  private readonly sorted: readonly ElfSymbol[];
  private readonly all: readonly ElfSymbol[];
  private readonly bySection = new Map<number, ElfSymbol[]>();
  private readonly hasRelocations: boolean;

  constructor(private readonly file: ObjectFile) {
    const isRiscv = file.elf.header.machine === ElfMachine.riscv;
    this.sorted = file.symbolTable
      .filter((symbol) => symbol.name !== '' && !isDebuggingSymbol(symbol))
      .filter(({ section }) => section !== SectionIndex.undefined && section !== SectionIndex.common)
      .filter(({ name }) => !(isRiscv && (name === MADE_UP_LABEL || MAPPING_SYMBOL.test(name))))
      .sort((a, b) => compare(a.value, b.value) || byPreference(a, b));
    this.all = distinct(this.sorted);
    this.hasRelocations = file.hasRelocations;
  }

  /** Returns the section's labels in order, with one for each address that has any. */
  labelsIn({ index }: ObjectSection): readonly ElfSymbol[] {
    const labels = this.bySection.get(index) ?? distinct(this.sorted.filter(({ section }) => section === index));
    this.bySection.set(index, labels);
    return labels;
  }

  /** Returns the label that an address of this section falls under. */
  labelAt(address: bigint, section: ObjectSection): ElfSymbol | undefined {
    return nearest(this.labelsIn(section), address);
  }

  /** Writes an address that code in `section` refers to, as in "1a <main+0x1a>". */
  format(address: bigint, section: ObjectSection): string {
    if (this.sorted.length === 0) return hex(address);
    // Before linking, every section starts at zero, so only the code's own section can be meant.
    const isOwn = this.hasRelocations && address >= section.address && address < section.address + section.size;
    const [own, any] = [this.labelAt(address, section), nearest(this.all, address)];
    return `${address.toString(16)} ${relativeTo(isOwn || own?.value === any?.value ? own : any, address, section)}`;
  }
}

/** Writes an address as in "<main+0x1a>". Without a symbol, it counts from the start of the section. */
export function relativeTo(symbol: ElfSymbol | undefined, address: bigint, section: ObjectSection): string {
  const offset = address - (symbol?.value ?? section.address);
  const distance = offset === 0n ? '' : offset > 0n ? `+${hex(offset)}` : `-${hex(-offset)}`;
  return `<${printable((symbol ?? section).name)}${distance}>`;
}
