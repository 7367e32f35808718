import { viewOf } from '../bytes.js';
import { FailureError } from '../errors.js';
import { type Layout, maxFileBytes, writeSuperblock } from './format.js';

export class DamagedImageError extends FailureError {
  constructor(problem: string) {
    super(`the file system is damaged: ${problem}`, 'xv6 fs check lists the damage, and its --repair mends it.');
  }
}

/** Makes sure that a range of an image's bytes has been read from its file. */
export type Fetch = (start: number, end: number) => void;

/** The blocks of an image, and which of them are in use. Changes go straight into `bytes`. */
export class Disk {
  readonly view: DataView;
  readonly blockBytes: number;
  readonly maxFileBytes: number;
  /** No block below this one is free. */
  private searchFrom: number;

  constructor(
    readonly bytes: Uint8Array,
    readonly layout: Layout,
    readonly fetch?: Fetch,
  ) {
    this.view = viewOf(bytes);
    this.blockBytes = layout.format.blockBytes;
    this.maxFileBytes = maxFileBytes(layout.format);
    this.searchFrom = layout.dataStart;
    fetch?.(0, layout.dataStart * this.blockBytes);
    fetch?.(layout.logStart * this.blockBytes, (layout.logStart + layout.logBlocks) * this.blockBytes);
  }

  static blank(layout: Layout): Disk {
    const disk = new Disk(new Uint8Array(layout.blocks * layout.format.blockBytes), layout);
    writeSuperblock(disk.bytes, layout);
    for (let block = 0; block < layout.dataStart; block++) disk.mark(block, true);
    return disk;
  }

  block(block: number): Uint8Array {
    const start = this.offsetOf(block);
    return this.bytes.subarray(start, start + this.blockBytes);
  }

  /**
   * Returns a block's offset in `bytes`, and fetches the block. Until then, a data block may be missing from `bytes`.
   */
  offsetOf(block: number): number {
    const start = block * this.blockBytes;
    this.fetch?.(start, start + this.blockBytes);
    return start;
  }

  isData(block: number): boolean {
    return block >= this.layout.dataStart && block < this.layout.dataEnd;
  }

  /** Allocates and zeroes the lowest free block. Returns its number, or 0 if the disk is full. */
  allocate(): number {
    while (this.searchFrom < this.layout.dataEnd && this.isUsed(this.searchFrom)) this.searchFrom++;
    if (this.searchFrom === this.layout.dataEnd) return 0;
    this.mark(this.searchFrom, true);
    this.block(this.searchFrom).fill(0);
    return this.searchFrom;
  }

  /** Frees and zeroes a block. The kernel of 2009 relies on the zeros, since it does not clear a new indirect block. */
  free(block: number): void {
    if (!this.isUsed(block)) throw new DamagedImageError(`block ${block} is in a file, but is marked as free`);
    this.mark(block, false);
    this.block(block).fill(0);
  }

  countFree(): number {
    let free = this.layout.dataEnd - this.searchFrom;
    this.eachUsed(this.searchFrom, () => free--);
    return free;
  }

  /** Visits the blocks that the bitmap marks, and is quick over the stretches where it marks none. */
  eachUsed(from: number, visit: (block: number) => void): void {
    for (let block = from; block < this.layout.dataEnd; block++) {
      if (this.bytes[this.bitmapByte(block)] === 0) block |= 7;
      else if (this.isUsed(block)) visit(block);
    }
  }

  isUsed(block: number): boolean {
    return (this.bytes[this.bitmapByte(block)] & (1 << (block % 8))) !== 0;
  }

  mark(block: number, used: boolean): void {
    if (used) this.bytes[this.bitmapByte(block)] |= 1 << (block % 8);
    else this.bytes[this.bitmapByte(block)] &= ~(1 << (block % 8));
    if (!used) this.searchFrom = Math.min(this.searchFrom, block);
  }

  private bitmapByte(block: number): number {
    return this.layout.bitmapStart * this.blockBytes + (block >>> 3);
  }
}
