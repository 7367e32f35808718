import type { Stateful } from '../state.js';

/**
 * After this many faults in a row at one pc, the handler itself is taken to fault. A few are normal, since a handler
 * may serve one instruction several times without returning.
 */
const ENDLESS = 1000;
const MAX_SHOWN = 3;

/** Remembers the faults of one CPU since it last returned from a trap. A `Fault` must be plain data. */
export class FaultChain<Fault> implements Stateful {
  readonly savedFields = ['faults', 'lastPc', 'repeats'];
  private faults: Fault[] = [];
  private lastPc = NaN;
  private repeats = 0;

  constructor(private readonly describe: (fault: Fault) => string) {}

  /** Records a fault. Returns a description of the chain once one instruction has faulted too often. */
  add(pc: number, fault: Fault): string | undefined {
    this.repeats = pc === this.lastPc ? this.repeats + 1 : 0;
    this.lastPc = pc;
    if (this.repeats === 0) this.faults = [...this.faults.slice(1 - MAX_SHOWN), fault];
    return this.repeats === ENDLESS ? `${this.description}, again and again` : undefined;
  }

  get description(): string {
    return this.faults.map(this.describe).join(', then ');
  }

  clear(): void {
    if (this.faults.length > 0) this.faults = [];
    this.lastPc = NaN;
  }
}
