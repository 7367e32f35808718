import type { Jit } from '../emulator/jit/jit.js';
import { PAGE_BYTES } from '../targets/index.js';

/** Physical memory. Pages that the real kernel would use for itself are counted as taken, though nothing is in them. */
export class Frames {
  private readonly recycled: number[] = [];
  /** Frames from here on have never been used: they are zero, and cost the host nothing. */
  private untouched = 0;
  private unreserved: number;

  constructor(readonly jit: Jit) {
    this.unreserved = jit.ram.size / PAGE_BYTES;
  }

  get freePages(): number {
    return this.unreserved;
  }

  /** All or nothing. A negative count gives pages back. */
  reserve(pages: number): boolean {
    if (pages > this.unreserved) return false;
    this.unreserved -= pages;
    return true;
  }

  /** The address of a zeroed frame, out of those reserved. */
  take(): number {
    const frame = this.recycled.pop();
    if (frame === undefined) return PAGE_BYTES * this.untouched++;
    this.jit.ram.fixed.fill(0, frame, frame + PAGE_BYTES);
    return frame;
  }

  recycle(frame: number): void {
    this.jit.willWrite(frame, PAGE_BYTES);
    this.recycled.push(frame);
  }
}
