import { linkAlone } from '../elf/link-alone.js';
import type { ElfFile, ElfSymbol } from '../elf/elf-file.js';
import { type Frame, SourceMap } from '../elf/source-map.js';
import { printable } from '../text.js';
import { isAllocated, type ObjectFile, type ObjectSection } from './object-file.js';
import { isDebuggingSymbol } from './symbols.js';

/** Finds the source of a place in a section, in a linked file or a relocatable one. */
export class DebugInfo {
  private readonly linked: ElfFile;
  private readonly map: SourceMap;
  private symbols?: ElfSymbol[];

  constructor(private readonly file: ObjectFile) {
    this.linked = file.isRelocatable ? linkAlone(file.elf) : file.elf;
    this.map = new SourceMap(this.linked);
  }

  lineAt(section: ObjectSection, offset: number): Frame {
    return isAllocated(section) ? this.map.lineAt(this.addressOf(section, offset)) : {};
  }

  /** Returns the innermost place first, and then each call that was inlined to bring it here. There is always one. */
  framesAt(section: ObjectSection, offset: number): Frame[] {
    if (!isAllocated(section)) return [{}];
    return this.map.framesAt(this.addressOf(section, offset), () => this.symbolAt(section, offset));
  }

  /** Returns the name of the nearest symbol at or before a place, whether or not its size reaches that far. */
  private symbolAt(section: ObjectSection, offset: number): string | undefined {
    const address = section.address + BigInt(offset);
    let nearest: ElfSymbol | undefined;
    for (const symbol of (this.symbols ??= this.file.listedSymbols.filter((each) => !isDebuggingSymbol(each)))) {
      const { value, size } = symbol;
      if (symbol.section !== section.index || value > address) continue;
      if (!nearest || value > nearest.value || (value === nearest.value && size > nearest.size)) nearest = symbol;
    }
    return nearest?.name;
  }

  private addressOf({ index }: ObjectSection, offset: number): number {
    return Number(this.linked.sections[index].address) + offset;
  }
}

/** Writes a place as in "/home/ada/cat.c:34 (discriminator 2)". */
export const placeText = ({ path, line, discriminator }: Frame): string =>
  `${printable(path ?? '??')}:${line ? `${line}${discriminator ? ` (discriminator ${discriminator})` : ''}` : '?'}`;
