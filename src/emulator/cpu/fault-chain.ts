/** A handler that does not return may serve one place a few times; this often, it is the handler that faults. */
const ENDLESS = 1000;
const MAX_SHOWN = 3;

/** The faults of one CPU since it last returned from a trap. */
export class FaultChain {
  private first: (() => string)[] = [];
  private lastPc = NaN;
  private repeats = 0;

  /** Returns the chain in words, once one instruction has faulted too often. */
  add(pc: number, describe: () => string): string | undefined {
    this.repeats = pc === this.lastPc ? this.repeats + 1 : 0;
    this.lastPc = pc;
    if (this.repeats === 0) this.first = [...this.first.slice(1 - MAX_SHOWN), describe];
    return this.repeats === ENDLESS ? `${this.words}, again and again` : undefined;
  }

  get words(): string {
    return this.first.map((each) => each()).join(', then ');
  }

  clear(): void {
    if (this.first.length > 0) this.first = [];
    this.lastPc = NaN;
  }
}
