import { viewOf } from '../bytes.js';
import { FailureError } from '../errors.js';
import { type Layout, writeSuperblock } from './format.js';

export class DamagedImageError extends FailureError {
  constructor(problem: string) {
    super(`the file system is damaged: ${problem}`, 'Make the image again with xv6 mkfs, or restore a copy.');
  }
}

/** The blocks of an image, and which of them are in use. Changes go straight into `bytes`. */
export class Disk {
  readonly view: DataView;
  readonly blockBytes: number;
  /** No block below this one is free. */
  private searchFrom: number;

  constructor(
    readonly bytes: Uint8Array,
    readonly layout: Layout,
  ) {
    this.view = viewOf(bytes);
    this.blockBytes = layout.format.blockBytes;
    this.searchFrom = layout.dataStart;
  }

  static blank(layout: Layout): Disk {
    const disk = new Disk(new Uint8Array(layout.blocks * layout.format.blockBytes), layout);
    writeSuperblock(disk.bytes, layout);
    for (let block = 0; block < layout.dataStart; block++) disk.mark(block, true);
    return disk;
  }

  block(block: number): Uint8Array {
    return this.bytes.subarray(block * this.blockBytes, (block + 1) * this.blockBytes);
  }

  /** The lowest free block, zeroed, or 0 if the disk is full. */
  allocate(): number {
    while (this.searchFrom < this.layout.blocks && this.isUsed(this.searchFrom)) this.searchFrom++;
    if (this.searchFrom === this.layout.blocks) return 0;
    this.mark(this.searchFrom, true);
    this.block(this.searchFrom).fill(0);
    return this.searchFrom;
  }

  free(block: number): void {
    if (!this.isUsed(block)) throw new DamagedImageError(`block ${block} is in a file, but is marked as free`);
    this.mark(block, false);
    this.searchFrom = Math.min(this.searchFrom, block);
  }

  countFree(): number {
    let free = 0;
    for (let block = this.searchFrom; block < this.layout.blocks; block++) if (!this.isUsed(block)) free++;
    return free;
  }

  private isUsed(block: number): boolean {
    return (this.bytes[this.bitmapByte(block)] & (1 << (block % 8))) !== 0;
  }

  private mark(block: number, used: boolean): void {
    if (used) this.bytes[this.bitmapByte(block)] |= 1 << (block % 8);
    else this.bytes[this.bitmapByte(block)] &= ~(1 << (block % 8));
  }

  private bitmapByte(block: number): number {
    return this.layout.bitmapStart * this.blockBytes + (block >>> 3);
  }
}
