import { linkAlone } from '../elf/link-alone.js';
import type { ElfFile } from '../elf/elf-file.js';
import { type Frame, SourceMap } from '../elf/source-map.js';
import { printable } from '../text.js';
import { isAllocated, type ObjectFile, type ObjectSection } from './object-file.js';

/** Finds the source of a place in a section, in a linked file or a relocatable one. */
export class DebugInfo {
  private readonly linked: ElfFile;
  private readonly map: SourceMap;

  constructor(file: ObjectFile) {
    this.linked = file.isRelocatable ? linkAlone(file.elf) : file.elf;
    this.map = new SourceMap(this.linked);
  }

  lineAt(section: ObjectSection, offset: number): Frame {
    return isAllocated(section) ? this.map.lineAt(this.addressOf(section, offset)) : {};
  }

  /** Returns the innermost place first, and then each call that was inlined to bring it here. There is always one. */
  framesAt(section: ObjectSection, offset: number): Frame[] {
    return isAllocated(section) ? this.map.framesAt(this.addressOf(section, offset)) : [{}];
  }

  private addressOf({ index }: ObjectSection, offset: number): number {
    return Number(this.linked.sections[index].address) + offset;
  }
}

/** Writes a place as in "/home/ada/cat.c:34 (discriminator 2)". */
export const placeText = ({ path, line, discriminator }: Frame): string =>
  `${printable(path ?? '??')}:${line ? `${line}${discriminator ? ` (discriminator ${discriminator})` : ''}` : '?'}`;
