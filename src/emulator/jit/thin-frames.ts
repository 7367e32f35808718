import { PAGE_BYTES } from '../../targets/index.js';
import { OFFSET_MASK, PAGE_SHIFT } from './layout.js';

/** Room for the link of a free list. */
const HEAD_BYTES = 8;
/** Each single access is a call of the host. After so many since its last fill, a frame is better off in RAM. */
const MAX_ACCESSES = 32;
const State = { blank: 0, thin: 1, settled: 2 };

/**
 * Frames that are described, and not yet stored. A kernel fills all of its free pages as it starts, and the host takes
 * longer to supply a page than the guest to fill it. A thin frame is a head, then a run of one byte, then one of another:
 *
 *   | head | fill ... end | rest ... |
 *
 * RAM holds zeros in its place, and no TLB leads there. It is settled, for good, before anything else reads or writes it.
 */
export class ThinFrames {
  private readonly states: Uint8Array;
  private readonly accesses: Uint8Array;
  private readonly heads: Uint8Array;
  private readonly fills: Uint8Array;
  private readonly ends: Uint16Array;
  private readonly rests: Uint8Array;

  /** Unless `areAllowed`, every frame starts settled. */
  constructor(
    private readonly ram: Uint8Array,
    frames: number,
    areAllowed: boolean,
  ) {
    this.states = new Uint8Array(frames).fill(areAllowed ? State.blank : State.settled);
    this.accesses = new Uint8Array(frames);
    this.heads = new Uint8Array(frames * HEAD_BYTES);
    this.fills = new Uint8Array(frames);
    this.ends = new Uint16Array(frames);
    this.rests = new Uint8Array(frames);
  }

  /** Makes RAM hold the frame of an address. */
  settle(physical: number): void {
    const frame = physical >>> PAGE_SHIFT;
    const { states, ram } = this;
    if (states[frame] === State.thin) {
      const start = frame * PAGE_BYTES;
      ram.fill(this.fills[frame], start, start + this.ends[frame]);
      ram.fill(this.rests[frame], start + this.ends[frame], start + PAGE_BYTES);
      for (let i = 0; i < HEAD_BYTES; i++) ram[start + i] = this.heads[frame * HEAD_BYTES + i];
    }
    states[frame] = State.settled;
  }

  /** For bytes of one page. False, and nothing is done, if the frame cannot take that and stay thin. */
  fill(physical: number, length: number, byte: number): boolean {
    const frame = physical >>> PAGE_SHIFT;
    if (this.states[frame] === State.settled || !this.setRun(physical, length, byte)) return false;
    this.accesses[frame] = 0;
    return true;
  }

  /** The same, for one store of the first bytes of `data`. */
  store(physical: number, size: number, data: Uint8Array): boolean {
    if (!this.admits(physical)) return false;
    const head = headAt(physical, size);
    for (let i = 0; i < size; i++) {
      if (head >= 0) this.heads[head + i] = data[i];
      else if (data[i] !== data[0]) return false;
    }
    if (head < 0) return this.setRun(physical, size, data[0]);
    this.states[physical >>> PAGE_SHIFT] = State.thin;
    return true;
  }

  /** The same, for one load into `data`. */
  load(physical: number, size: number, data: Uint8Array): boolean {
    const head = headAt(physical, size);
    if (head < 0 || !this.admits(physical)) return false;
    for (let i = 0; i < size; i++) data[i] = this.heads[head + i];
    return true;
  }

  private admits(physical: number): boolean {
    const frame = physical >>> PAGE_SHIFT;
    return this.states[frame] !== State.settled && this.accesses[frame]++ < MAX_ACCESSES;
  }

  private setRun(physical: number, length: number, byte: number): boolean {
    const { fills, ends } = this;
    const frame = physical >>> PAGE_SHIFT;
    const from = physical & OFFSET_MASK;
    const to = from + length;
    if (to > HEAD_BYTES) {
      const restarts = from <= HEAD_BYTES && (ends[frame] === PAGE_BYTES || to >= ends[frame]);
      if (!restarts && (from !== ends[frame] || byte !== fills[frame])) return false;
      if (ends[frame] === PAGE_BYTES) this.rests[frame] = fills[frame];
      fills[frame] = byte;
      ends[frame] = to;
    }
    for (let i = from; i < Math.min(to, HEAD_BYTES); i++) this.heads[frame * HEAD_BYTES + i] = byte;
    this.states[frame] = State.thin;
    return true;
  }
}

/** Where the bytes lie among all heads, or -1 if they are not in one. */
function headAt(physical: number, size: number): number {
  const offset = physical & OFFSET_MASK;
  return offset + size <= HEAD_BYTES ? (physical >>> PAGE_SHIFT) * HEAD_BYTES + offset : -1;
}
