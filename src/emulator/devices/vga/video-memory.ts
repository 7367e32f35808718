import type { Jit } from '../../jit/jit.js';
import { PAGE_BYTES } from '../../memory/layout.js';
import type { Stateful } from '../../state.js';
import { GLYPH_SLOT_BYTES, romFont } from './font.js';

/** The colour text buffer, at its physical address on a PC. */
export const TEXT_BUFFER = { start: 0xb_8000, bytes: 0x8000 };
const TEXT_WORDS = TEXT_BUFFER.bytes / 2;
const FONT_WORDS = 256 * GLYPH_SLOT_BYTES;
const FONT_PLANE_MASK = 0xff_0000;

/**
 * The card's memory. It lies after the guest's RAM in the JIT's memory, so the guest can draw into it as fast as into
 * RAM, snapshots include it, and a page that is never used costs the host nothing. Each word holds the four planes'
 * bytes at one address, with plane 0 lowest.
 *
 * Text mode interleaves planes 0 and 1, which no mapping of pages can express. So while a PC is in text mode, those
 * planes are kept in the RAM that lies under the text buffer, and the guest uses that RAM directly.
 */
export class VideoMemory implements Stateful {
  readonly savedFields = ['isTextInRam', 'hasRomFont'];
  /** The offset of video memory in the JIT's RAM. */
  readonly start: number;
  /** Whether plane 2 holds the BIOS's font, which is copied there only when the guest leaves text mode. */
  private hasRomFont = false;

  constructor(
    private readonly jit: Jit,
    private isTextInRam: boolean,
  ) {
    this.start = jit.ram.size;
  }

  wordAt(index: number): number {
    const { words, ram } = this.jit;
    let word = words[ram.hostAddress(this.start + 4 * index) >>> 2];
    if (!this.isTextInRam || index >= TEXT_WORDS) return word;
    if (this.hasRomFont && index < FONT_WORDS) word = (word & ~FONT_PLANE_MASK) | (romFont()[index] << 16);
    const cell = TEXT_BUFFER.start + 2 * index;
    return (word & ~0xffff) | ram.fixed[cell] | (ram.fixed[cell + 1] << 8);
  }

  byteAt(offset: number): number {
    return (this.wordAt(offset >>> 2) >> (8 * (offset & 3))) & 0xff;
  }

  /** Changes the bits of a word that are set in `mask`. The text must not be in RAM. */
  setWord(index: number, value: number, mask = -1): void {
    const { jit } = this;
    jit.willWrite(this.start + 4 * index, 4);
    const at = jit.ram.hostAddress(this.start + 4 * index) >>> 2;
    jit.words[at] = (jit.words[at] & ~mask) | (value & mask);
  }

  /** Sets the first `bytes` to zero. The text must not be in RAM. */
  clear(bytes: number): void {
    this.jit.willWrite(this.start, bytes);
    for (let at = 0; at < bytes; at += PAGE_BYTES)
      this.jit.ram.view(this.start + at, Math.min(PAGE_BYTES, bytes - at)).fill(0);
  }

  /** Puts the BIOS's font into plane 2. The text must be in RAM. */
  loadRomFont(): void {
    this.hasRomFont = true;
  }

  /** Moves the text into RAM or out of it, as the guest enters or leaves text mode. */
  keepTextInRam(isWanted: boolean): void {
    const { jit } = this;
    if (isWanted === this.isTextInRam) return;
    if (isWanted) jit.willWrite(TEXT_BUFFER.start, TEXT_BUFFER.bytes);
    for (let index = 0; index < TEXT_WORDS; index++) {
      const word = this.wordAt(index);
      if (!isWanted) {
        this.setWord(index, word);
        continue;
      }
      jit.ram.fixed[TEXT_BUFFER.start + 2 * index] = word;
      jit.ram.fixed[TEXT_BUFFER.start + 2 * index + 1] = word >> 8;
    }
    [this.isTextInRam, this.hasRomFont] = [isWanted, false];
  }
}
