// Recognises an idle CPU by its behaviour: it comes back to the same registers, and has changed no memory on the way.
import type { Processor, Turnout } from '../cpu/cpu.js';
import type { Engine } from '../jit/jit.js';
import { CONTEXT } from '../memory/layout.js';

/**
 * The longest idle loop that is recognised. A scheduler's takes about 15,000 instructions, and turns interrupts on 64
 * times. A loop that tries a lock or polls a device is `short`; one that does none of these passes few `checkpoints`.
 */
export const MAX_CYCLE = { instructions: 60_000, exits: 300, short: 1000, checkpoints: 32 };
/** A CPU's own instructions between two watches. The gap doubles while it stays busy. */
const WATCH_GAP = { least: 4_000, most: 1_000_000 };
/**
 * Others' instructions for which an idle CPU rests: as long as it has been idle so far, within these bounds. One that
 * lets interrupts in is looking for work. Any other waits for a lock or a flag, and must see it soon.
 */
const NAP = { forWork: { least: 100_000, most: 2_000_000 }, forFlag: { least: 2_000, most: 16_000 } };
/** The best place to rest comes first. */
const PREFERENCE: readonly Turnout[] = ['unmasked', 'spun', 'polled', 'ran'];

/** A CPU's place among those that take turns, and what is known of its idleness. */
export class Seat {
  /** About how many instructions it would have run, if all CPUs ran side by side. */
  progress = 0;
  isIdle = false;
  /** While it is idle: the machine's count of changes when that was last checked, and when to check again. */
  checkedAt = -1;
  napEnds = 0;
  /** Where its loop was last seen to start. */
  mark?: Turnout;
  private readonly marked: Int32Array;
  private idleSince?: number;
  private gap = WATCH_GAP.least;
  private watchStarts = WATCH_GAP.least;
  private exits = 0;

  constructor(
    readonly cpu: Processor,
    private readonly engine: Engine,
  ) {
    this.marked = new Int32Array(cpu.context.length);
  }

  /** Instructions that it may run before a watch begins. */
  get untilWatch(): number {
    return this.watchStarts - this.cpu.retired;
  }

  watchSooner(instructions: number): void {
    if (!this.cpu.isWatched) this.watchStarts -= instructions;
  }

  /** Called as its turn begins. */
  watchIfDue(): void {
    if (!this.cpu.isWatched && this.untilWatch <= 0) this.startWatch();
  }

  /** Called at each exit while it is watched. True if its registers have been like this before. */
  repeats(turnout: Turnout): boolean {
    if (turnout === 'busy' || ++this.exits > MAX_CYCLE.exits || -this.untilWatch > MAX_CYCLE.instructions) {
      this.foundBusy();
    } else if (!this.mark || PREFERENCE.indexOf(turnout) < PREFERENCE.indexOf(this.mark)) {
      this.mark = turnout;
      this.marked.set(this.engine.words.subarray(CONTEXT / 4, this.cpu.contextEnd / 4));
    } else {
      return this.isAtMark(turnout);
    }
    return false;
  }

  isAtMark(turnout: Turnout): boolean {
    const { marked } = this;
    const { words } = this.engine;
    if (turnout !== this.mark) return false;
    for (let i = 0; i < marked.length; i++) if (marked[i] !== words[CONTEXT / 4 + i]) return false;
    return true;
  }

  foundIdle(changes: number): void {
    const now = this.engine.instructions;
    const { least, most } = this.mark === 'unmasked' ? NAP.forWork : NAP.forFlag;
    this.idleSince ??= now;
    this.isIdle = true;
    this.checkedAt = changes;
    this.napEnds = now + Math.min(most, Math.max(least, now - this.idleSince));
  }

  /** It has left its loop, but only to wait for a lock. */
  foundHeldUp(): void {
    this.isIdle = false;
    this.startWatch();
  }

  foundBusy(): void {
    this.gap = this.idleSince === undefined ? Math.min(WATCH_GAP.most, 2 * this.gap) : WATCH_GAP.least;
    this.watchStarts = this.cpu.retired + this.gap;
    this.idleSince = undefined;
    this.isIdle = this.cpu.isWatched = false;
  }

  private startWatch(): void {
    this.cpu.isWatched = true;
    this.watchStarts = this.cpu.retired;
    this.mark = undefined;
    this.exits = 0;
  }
}
