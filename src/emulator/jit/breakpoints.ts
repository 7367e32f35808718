/** A range of virtual addresses whose accesses stop the guest. */
export interface Watchpoint {
  readonly address: number;
  readonly length: number;
  readonly access: 'read' | 'write' | 'any';
}

/** A debugger's breakpoints and watchpoints. The JIT stops before the instruction, in any address space. */
export class Breakpoints {
  /** The last stop, whose `watchpoint` is undefined at a breakpoint. */
  hit?: { pc?: number; readonly watchpoint?: Watchpoint };
  private ignored?: 'breakpoints' | 'all';

  constructor(
    private readonly addresses: readonly number[],
    private readonly watchpoints: readonly Watchpoint[],
  ) {}

  ignoring<T>(what: 'breakpoints' | 'all', work: () => T): T {
    const { ignored } = this;
    this.ignored = what;
    try {
      return work();
    } finally {
      this.ignored = ignored;
    }
  }

  /** Cuts `code` short at the next breakpoint, so that no region includes an instruction that has one. */
  upToBreakpoint(address: number, code: Uint8Array): Uint8Array {
    const distances = this.addresses.map((each) => each - address).filter((distance) => distance >= 0);
    return code.subarray(0, Math.min(code.length, ...distances));
  }

  hitsBreakpoint(pc: number): boolean {
    if (this.ignored || !this.addresses.includes(pc)) return false;
    this.hit = {};
    return true;
  }

  hitsWatchpoint(address: number, size: number, reads: boolean, writes: boolean): boolean {
    const watchpoint = this.watchpoints.find(
      ({ address: start, length, access }) =>
        address < start + length &&
        start < address + size &&
        (access === 'any' || (access === 'read' ? reads : writes)),
    );
    if (!watchpoint || this.ignored === 'all') return false;
    this.hit = { watchpoint };
    return true;
  }

  /**
   * Returns the range around an address that a TLB entry may cover. The load of a read-modify-write uses the write
   * table, so that table avoids read watchpoints too.
   */
  unwatchedAround(address: number, isForWrites: boolean): { start: number; end: number } {
    let [start, end] = [-Infinity, Infinity];
    for (const watchpoint of this.watchpoints) {
      const after = watchpoint.address + watchpoint.length;
      if (watchpoint.access === 'write' && !isForWrites) continue;
      if (after <= address) start = Math.max(start, after);
      else end = Math.min(end, watchpoint.address);
    }
    return { start, end };
  }
}
