import { concat } from '../../bytes.js';
import { OFFSET_MASK, PAGE_BYTES, PAGE_SHIFT, RAM } from './layout.js';
import { PatternPages } from './pattern-pages.js';

/** After `reclaim`, the pages in use may grow by so much before the next. */
const HEADROOM = { least: 1024, share: 1 / 8 };
const PATTERN = 0;

/**
 * Where each frame of the guest's RAM is. The first ones are fixed, in order. Any other is a pattern page until it is needed,
 * and is then lent a page of the WebAssembly memory. The host cannot take such a page back, so they are used again.
 */
export class Ram {
  /** The whole WebAssembly memory. */
  readonly bytes: Uint8Array;
  readonly frames: number;
  readonly fixed: Uint8Array;
  readonly patterns: PatternPages;
  /** Whether it is time to `reclaim`. */
  needsReclaim = false;
  private readonly fixedFrames: number;
  /** For each frame that is not fixed, the address of its page or `PATTERN`; and the frame that each page was last lent to. */
  private readonly pages: Int32Array;
  private readonly owners: Int32Array;
  private readonly freePages: number[] = [];
  /** Pages from this index on have never been lent. */
  private untouched: number;
  private allocationsUntilReclaim = HEADROOM.least;

  constructor(
    readonly words: Int32Array,
    readonly size: number,
    fixedBytes: number,
  ) {
    this.frames = Math.ceil(size / PAGE_BYTES);
    this.bytes = new Uint8Array(words.buffer);
    this.fixed = this.bytes.subarray(RAM, RAM + Math.min(size, fixedBytes));
    this.untouched = this.fixedFrames = Math.ceil(this.fixed.length / PAGE_BYTES);
    const described = this.fixedFrames < this.frames ? this.frames : 0;
    this.patterns = new PatternPages(words, described);
    this.pages = new Int32Array(described);
    this.owners = new Int32Array(described);
  }

  /** Pages that the host has had to supply, besides the fixed ones. */
  get hostPagesAllocated(): number {
    return this.untouched - this.fixedFrames;
  }

  isPattern(physical: number): boolean {
    const frame = physical >>> PAGE_SHIFT;
    return frame >= this.fixedFrames && this.pages[frame] === PATTERN;
  }

  /** The address of a byte in the WebAssembly memory. It holds for the rest of the page, and until `reclaim`. */
  hostAddress(physical: number): number {
    const frame = physical >>> PAGE_SHIFT;
    if (frame < this.fixedFrames) return RAM + physical;
    return (this.pages[frame] || this.allocate(frame)) + (physical & OFFSET_MASK);
  }

  /** The frame that `hostAddress` gave an address for. */
  frameAt(address: number): number {
    const index = (address - RAM) >>> PAGE_SHIFT;
    return index < this.fixedFrames ? index : this.owners[index];
  }

  /** A view of bytes in one page. */
  view(physical: number, length: number): Uint8Array {
    const start = this.hostAddress(physical);
    return this.bytes.subarray(start, start + length);
  }

  /** A view for each page of a range. */
  views(physical: number, length: number): Uint8Array[] {
    const views: Uint8Array[] = [];
    for (let at = physical, end = Math.min(this.size, physical + length); at < end;) {
      const inPage = Math.min(end - at, PAGE_BYTES - (at & OFFSET_MASK));
      views.push(this.view(at, inPage));
      at += inPage;
    }
    return views;
  }

  /** A view or a copy, cut short where RAM ends. */
  read(physical: number, length: number): Uint8Array {
    if (physical + length <= this.fixed.length) return this.fixed.subarray(physical, physical + length);
    const views = this.views(physical, length);
    return views.length === 1 ? views[0] : concat(views);
  }

  /** Turns each frame that fits a pattern back into a pattern page, such as one that the guest has freed. False if there was none. */
  reclaim(isPinned: (frame: number) => boolean): boolean {
    const { pages, freePages } = this;
    const before = freePages.length;
    for (let index = this.untouched - 1; index >= this.fixedFrames; index--) {
      const [frame, page] = [this.owners[index], RAM + index * PAGE_BYTES];
      if (pages[frame] !== page || isPinned(frame) || !this.patterns.compress(frame, page)) continue;
      this.release(frame);
    }
    const inUse = this.hostPagesAllocated - freePages.length;
    this.allocationsUntilReclaim = Math.max(freePages.length, HEADROOM.least, Math.floor(inUse * HEADROOM.share));
    this.needsReclaim = false;
    return freePages.length > before;
  }

  /** Takes away a frame's host page, after which its pattern says what it holds. The caller must flush the TLBs. */
  release(frame: number): void {
    this.freePages.push(this.pages[frame]);
    this.pages[frame] = PATTERN;
  }

  private allocate(frame: number): number {
    const page = this.freePages.pop() ?? RAM + PAGE_BYTES * this.untouched++;
    this.patterns.expand(frame, page);
    this.owners[(page - RAM) >>> PAGE_SHIFT] = frame;
    if (--this.allocationsUntilReclaim <= 0) this.needsReclaim = true;
    return (this.pages[frame] = page);
  }
}
