import { PAGE_BYTES } from '../../targets/index.js';
import { OFFSET_MASK, PAGE_SHIFT } from './layout.js';

/** Room for the link of a free list, or for an allocator's header and the word after it. */
const PATCH_BYTES = 16;
const NO_PATCH = -PATCH_BYTES;
/** Each single access is a call of the host. After so many since its last fill, a frame is better off in RAM. */
const MAX_ACCESSES = 24;
const State = { blank: 0, thin: 1, settled: 2 };

/**
 * Frames that are described, and not yet stored. A kernel fills all of its free pages as it starts, and the host takes
 * longer to supply a page than the guest to fill it. A thin frame is two runs of one byte each, under a patch of any bytes:
 *
 *   | fill ... | patch | ... end | rest ... |
 *
 * RAM holds zeros in its place, and no TLB leads there. It is settled, for good, before anything else reads or writes it.
 */
export class ThinFrames {
  private readonly states: Uint8Array;
  private readonly accesses: Uint8Array;
  private readonly fills: Uint8Array;
  private readonly ends: Uint16Array;
  private readonly rests: Uint8Array;
  private readonly patchStarts: Int16Array;
  private readonly patches: Uint8Array;

  /** Unless `areAllowed`, every frame starts settled. */
  constructor(
    private readonly ram: Uint8Array,
    frames: number,
    areAllowed: boolean,
  ) {
    this.states = new Uint8Array(frames).fill(areAllowed ? State.blank : State.settled);
    this.accesses = new Uint8Array(frames);
    this.fills = new Uint8Array(frames);
    this.ends = new Uint16Array(frames);
    this.rests = new Uint8Array(frames);
    this.patchStarts = new Int16Array(areAllowed ? frames : 0).fill(NO_PATCH);
    this.patches = new Uint8Array(frames * PATCH_BYTES);
  }

  /** Makes RAM hold the frame of an address. */
  settle(physical: number): void {
    const frame = physical >>> PAGE_SHIFT;
    const { states, ram } = this;
    if (states[frame] === State.thin) {
      const [start, patch] = [frame * PAGE_BYTES, this.patchStarts[frame]];
      ram.fill(this.fills[frame], start, start + this.ends[frame]);
      ram.fill(this.rests[frame], start + this.ends[frame], start + PAGE_BYTES);
      for (let at = Math.max(0, patch); at < patch + PATCH_BYTES; at++) ram[start + at] = this.byteAt(frame, at);
    }
    states[frame] = State.settled;
  }

  /** For bytes of one page. False, and nothing is done, if the frame cannot take that and stay thin. */
  fill(physical: number, length: number, byte: number): boolean {
    const frame = physical >>> PAGE_SHIFT;
    if (this.states[frame] === State.settled || !this.setRun(frame, physical & OFFSET_MASK, length, byte)) return false;
    this.accesses[frame] = 0;
    return true;
  }

  /** The same, for one store of the first bytes of `data`. */
  store(physical: number, size: number, data: Uint8Array): boolean {
    const [frame, offset] = [physical >>> PAGE_SHIFT, physical & OFFSET_MASK];
    if (!this.admits(frame)) return false;
    let isUniform = true;
    for (let i = 1; i < size; i++) isUniform &&= data[i] === data[0];
    if (isUniform && this.setRun(frame, offset, size, data[0])) return true;

    if (this.patchStarts[frame] === NO_PATCH) this.addPatch(frame, offset);
    const inPatch = offset - this.patchStarts[frame];
    if (inPatch < 0 || inPatch + size > PATCH_BYTES) return false;
    for (let i = 0; i < size; i++) this.patches[frame * PATCH_BYTES + inPatch + i] = data[i];
    return true;
  }

  /** The same, for one load into `data`. */
  load(physical: number, size: number, data: Uint8Array): boolean {
    const frame = physical >>> PAGE_SHIFT;
    if (!this.admits(frame)) return false;
    for (let i = 0; i < size; i++) data[i] = this.byteAt(frame, (physical & OFFSET_MASK) + i);
    return true;
  }

  private admits(frame: number): boolean {
    return this.states[frame] !== State.settled && this.accesses[frame]++ < MAX_ACCESSES;
  }

  private byteAt(frame: number, offset: number): number {
    const inPatch = offset - this.patchStarts[frame];
    if (inPatch >= 0 && inPatch < PATCH_BYTES) return this.patches[frame * PATCH_BYTES + inPatch];
    return offset < this.ends[frame] ? this.fills[frame] : this.rests[frame];
  }

  /** It covers any one access at the offset, and changes no byte. */
  private addPatch(frame: number, offset: number): void {
    const start = Math.min(offset & ~7, PAGE_BYTES - PATCH_BYTES);
    for (let i = 0; i < PATCH_BYTES; i++) this.patches[frame * PATCH_BYTES + i] = this.byteAt(frame, start + i);
    this.patchStarts[frame] = start;
    this.states[frame] = State.thin;
  }

  /** Starts the first run afresh, or makes it longer. */
  private setRun(frame: number, from: number, length: number, byte: number): boolean {
    const { fills, ends } = this;
    const to = from + length;
    const restarts = from === 0 && (ends[frame] === PAGE_BYTES || to >= ends[frame]);
    if (!restarts && (from !== ends[frame] || byte !== fills[frame])) return false;
    if (ends[frame] === PAGE_BYTES) this.rests[frame] = fills[frame];
    fills[frame] = byte;
    ends[frame] = to;
    this.states[frame] = State.thin;
    this.fillPatch(frame, from, to, byte);
    return true;
  }

  /** A patch that is then like the first run is dropped. */
  private fillPatch(frame: number, from: number, to: number, byte: number): void {
    const start = this.patchStarts[frame];
    if (to <= start || from >= start + PATCH_BYTES) return;
    let isNeeded = to < start + PATCH_BYTES;
    for (let at = start, i = frame * PATCH_BYTES; at < start + PATCH_BYTES; at++, i++) {
      if (at >= from && at < to) this.patches[i] = byte;
      else isNeeded ||= this.patches[i] !== byte;
    }
    if (!isNeeded) this.patchStarts[frame] = NO_PATCH;
  }
}
