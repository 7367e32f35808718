// Recognises an idle CPU by its behaviour: it comes back to the same registers, and has changed no memory on the way.
import type { Engine } from '../jit/engine.js';
import { CONTEXT } from '../jit/layout.js';
import type { Processor, Turnout } from './processor.js';

/** The longest idle loop that is recognised, in instructions and in exits. A scheduler's takes about 15,000 and 64. */
export const MAX_CYCLE = { instructions: 60_000, exits: 300 };
/** A CPU's own instructions between two watches. The gap doubles while it stays busy. */
const WATCH_GAP = { least: 4_000, most: 1_000_000 };
/** Others' instructions for which an idle CPU rests: a share of its idleness so far, within these bounds. */
const NAP = { least: 4_000, most: 2_000_000, share: 0.5 };
/** The best place to rest comes first. */
const PREFERENCE: readonly Turnout[] = ['unmasked', 'spun', 'polled', 'ran'];

/** A CPU's place among those that take turns, and what is known of its idleness. */
export class Seat {
  isIdle = false;
  /** While it is idle: the machine's count of changes when that was last checked, and when to check again. */
  checkedAt = -1;
  napEnds = 0;
  /** Where its loop was last seen to start. */
  mark?: Turnout;
  private readonly marked: Int32Array;
  private idleSince = 0;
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

  /** Called as its turn begins. */
  watchIfDue(): void {
    if (this.cpu.isWatched || this.untilWatch > 0) return;
    this.cpu.isWatched = true;
    this.watchStarts = this.cpu.retired;
    this.mark = undefined;
    this.exits = 0;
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
    if (!this.isIdle) this.idleSince = now;
    this.isIdle = true;
    this.checkedAt = changes;
    this.napEnds = now + Math.min(NAP.most, Math.max(NAP.least, Math.floor((now - this.idleSince) * NAP.share)));
  }

  foundBusy(): void {
    this.gap = this.isIdle ? WATCH_GAP.least : Math.min(WATCH_GAP.most, 2 * this.gap);
    this.watchStarts = this.cpu.retired + this.gap;
    this.isIdle = this.cpu.isWatched = false;
  }
}
