import { type ByteString, toByteString } from '../../bytes.js';
import { PAGE_BYTES, pagesToHold, type Target } from '../../targets/index.js';
import type { Mmu } from '../jit/isa.js';
import { OFFSET_MASK, PAGE_SHIFT, pageOf } from '../jit/layout.js';
import type { Frames } from './frames.js';

/** No path or argument that exec would take is longer. */
const MAX_STRING_BYTES = 2 ** 20;

/** A process's memory: the addresses from 0 to `size`. The kernel's own accesses may touch the guard page, as in xv6. */
export class AddressSpace implements Mmu {
  size = 0;
  guard?: number;
  private readonly pages: number[] = [];
  private reserved = 0;

  constructor(
    private readonly frames: Frames,
    private readonly target: Target,
  ) {}

  translate(address: number): number {
    const frame = this.pages.at(address >>> PAGE_SHIFT);
    return frame === undefined || pageOf(address) === this.guard ? -1 : frame + (address & OFFSET_MASK);
  }

  /** False, and nothing changes, if there is not enough memory. */
  resize(size: number): boolean {
    const needed = size === 0 ? 0 : pagesToHold(this.target, size);
    if (size >= this.target.memory.userLimit || !this.frames.reserve(needed - this.reserved)) return false;
    this.reserved = needed;
    this.size = size;
    const count = Math.ceil(size / PAGE_BYTES);
    for (const frame of this.pages.splice(count)) this.frames.recycle(frame);
    while (this.pages.length < count) this.pages.push(this.frames.take());
    if (this.guard !== undefined && this.guard >= size) this.guard = undefined;
    return true;
  }

  clone(): AddressSpace | undefined {
    const copy = new AddressSpace(this.frames, this.target);
    if (!copy.resize(this.size)) return undefined;
    copy.guard = this.guard;
    this.pages.forEach((frame, i) => this.frames.engine.ram.copyWithin(copy.pages[i], frame, frame + PAGE_BYTES));
    return copy;
  }

  /** The range must lie inside the process. */
  read(address: number, length: number): Uint8Array {
    const bytes = new Uint8Array(length);
    this.eachPiece(address, length, (physical, done, count) =>
      bytes.set(this.frames.engine.ram.subarray(physical, physical + count), done),
    );
    return bytes;
  }

  /** The range must lie inside the process. */
  write(address: number, bytes: Uint8Array): void {
    const { engine } = this.frames;
    this.eachPiece(address, bytes.length, (physical, done, count) => {
      engine.willWrite(physical, count);
      engine.ram.set(count === bytes.length ? bytes : bytes.subarray(done, done + count), physical);
    });
  }

  readonly readWord = (address: number): number | undefined => {
    if (address + 4 > this.size) return undefined;
    return (
      this.byteAt(address) |
      (this.byteAt(address + 1) << 8) |
      (this.byteAt(address + 2) << 16) |
      (this.byteAt(address + 3) << 24)
    );
  };

  /** Undefined unless it ends inside the process. */
  readString(address: number): ByteString | undefined {
    const limit = Math.min(this.size, address + MAX_STRING_BYTES);
    for (let end = address; end < limit; end++)
      if (this.byteAt(end) === 0) return toByteString(this.read(address, end - address));
    return undefined;
  }

  private byteAt(address: number): number {
    return this.frames.engine.ram[this.pages[address >>> PAGE_SHIFT] + (address & OFFSET_MASK)];
  }

  private eachPiece(
    address: number,
    length: number,
    visit: (physical: number, done: number, count: number) => void,
  ): void {
    for (let done = 0; done < length;) {
      const offset = (address + done) & OFFSET_MASK;
      const count = Math.min(length - done, PAGE_BYTES - offset);
      visit(this.pages[(address + done) >>> PAGE_SHIFT] + offset, done, count);
      done += count;
    }
  }
}
