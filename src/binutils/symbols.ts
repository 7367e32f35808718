// The symbol table, as `objdump -t` and `nm` list it.
import type { ElfSymbol } from '../elf/elf-file.js';
import { bindingOf, SectionIndex, SymbolBinding, SymbolType, typeOf } from '../elf/format.js';
import { symbolVisibilityName } from '../elf/names.js';
import { printable } from '../text.js';
import { hasContents, isAllocated, isCode, isDebugging, isWritable, type ObjectFile } from './object-file.js';

const TYPE_LETTERS: Record<number, string | undefined> = {
  [SymbolType.object]: ' O',
  [SymbolType.function]: ' F',
  [SymbolType.section]: 'd ',
  [SymbolType.file]: 'df',
};

/** The symbols of sections and of source files name nothing in the program. */
export const isDebuggingSymbol = (symbol: ElfSymbol): boolean =>
  typeOf(symbol) === SymbolType.section || typeOf(symbol) === SymbolType.file;

const isUndefined = ({ section }: ElfSymbol): boolean => section === SectionIndex.undefined;
const isCommon = ({ section }: ElfSymbol): boolean => section === SectionIndex.common;

/** A common symbol has no address yet, so its size is shown in that place. */
const shownValue = (symbol: ElfSymbol): bigint => (isCommon(symbol) ? symbol.size : symbol.value);

/** `objdump -t`. With `sectionNames`, it lists only the symbols of those sections. */
export function symbolTable(file: ObjectFile, sectionNames?: readonly string[]): string[] {
  const rows = file.listedSymbols
    .filter((symbol) => sectionNames?.includes(file.sectionNameOf(symbol)) ?? true)
    .map((symbol) => {
      const binding = bindingOf(symbol);
      const global = isUndefined(symbol) || isCommon(symbol) ? '  ' : 'g ';
      const scope = binding === SymbolBinding.local ? 'l ' : binding === SymbolBinding.weak ? ' w' : global;
      const flags = `${scope}   ${TYPE_LETTERS[typeOf(symbol)] ?? '  '}`;
      const size = file.word(isCommon(symbol) ? symbol.value : symbol.size);
      const visibility = symbol.other & 3 ? ` .${symbolVisibilityName(symbol.other & 3).toLowerCase()}` : '';
      const section = printable(file.sectionNameOf(symbol));
      return `${file.word(shownValue(symbol))} ${flags} ${section}\t${size}${visibility} ${printable(symbol.name)}`;
    });
  return ['SYMBOL TABLE:', ...(file.symbolTable.length > 1 ? rows : ['no symbols']), '', ''];
}

export interface NmOptions {
  readonly sortBy: 'name' | 'address' | 'none';
  readonly reverse?: boolean;
  readonly printSize?: boolean;
  readonly externalOnly?: boolean;
  readonly undefinedOnly?: boolean;
  readonly definedOnly?: boolean;
}

function nmLetter({ elf }: ObjectFile, symbol: ElfSymbol): string {
  if (isCommon(symbol)) return 'C';
  if (bindingOf(symbol) === SymbolBinding.weak) {
    const letter = typeOf(symbol) === SymbolType.object ? 'v' : 'w';
    return isUndefined(symbol) ? letter : letter.toUpperCase();
  }
  if (isUndefined(symbol)) return 'U';
  const section = elf.sections.at(symbol.section);
  let letter;
  if (!section) letter = 'a';
  else if (isCode(section)) letter = 't';
  else if (!hasContents(section)) letter = 'b';
  else if (isAllocated(section)) letter = isWritable(section) ? 'd' : 'r';
  else letter = isDebugging(section) ? 'N' : 'n';
  return bindingOf(symbol) === SymbolBinding.local ? letter : letter.toUpperCase();
}

export const compare = <T extends string | bigint>(a: T, b: T): number => (a < b ? -1 : a > b ? 1 : 0);

/** The output of `nm`. Names sort as they do in the C locale. */
export function nm(file: ObjectFile, options: NmOptions): string[] {
  const symbols = file.listedSymbols.filter(
    (symbol) =>
      !isDebuggingSymbol(symbol) &&
      !(options.externalOnly && bindingOf(symbol) === SymbolBinding.local) &&
      !(isUndefined(symbol) ? options.definedOnly : options.undefinedOnly),
  );
  const byAddress = (a: ElfSymbol, b: ElfSymbol): number =>
    Number(isUndefined(b)) - Number(isUndefined(a)) || compare(shownValue(a), shownValue(b));
  const order = (a: ElfSymbol, b: ElfSymbol): number =>
    (options.sortBy === 'address' && byAddress(a, b)) || compare(a.name, b.name);
  if (options.sortBy !== 'none') symbols.sort((a, b) => (options.reverse ? order(b, a) : order(a, b)));
  return symbols.map((symbol) => {
    const value = file.word(shownValue(symbol));
    const size = options.printSize && symbol.size > 0n ? ` ${file.word(symbol.size)}` : '';
    const columns = isUndefined(symbol) ? ' '.repeat(value.length) : value + size;
    return `${columns} ${nmLetter(file, symbol)} ${printable(symbol.name)}`;
  });
}
