import { ifThen, likely, unlikely } from '../wasm/control.js';
import type { Code } from '../wasm/encoder.js';
import { add, type I32, i32, lateConstant, load, type Local, type Origin, type Size, store } from '../wasm/values.js';
import type { BlockBuilder } from './block-builder.js';
import { READ_TLB, STOP, WRITE_TLB } from './layout.js';
import { entryFor, hostAddress, offsetInRange, rangeHolds } from './tlb.js';

/** The wider a window, the more often it crosses a page's end and misses. */
const MAX_WINDOW_BYTES = 128;
/** Each one takes a host register while it is open. */
const MAX_OPEN_WINDOWS = 8;

/** Accesses of one block at known distances from each other, such as a run of pushes. They share one TLB look-up. */
interface Window {
  readonly base: object;
  /** The offsets from the base that it covers. They grow as accesses join. */
  low: number;
  high: number;
  writes: boolean;
  accesses: number;
  /** False once a branch may skip the store: then nothing would ever fill the write TLB for the loads. */
  mayBecomeWritable: boolean;
  /** The host address of `low`, or 0 if the look-up missed. */
  readonly host: Local;
}

/** Emits the guest's loads and stores in one block. */
export class MemoryAccesses {
  private windows: Window[] = [];
  private opened = 0;

  constructor(private readonly block: BlockBuilder) {}

  /** With `forUpdate` it faults as a store would, so that the store which follows cannot. */
  load(size: Size, address: I32, forUpdate = false): I32 {
    const value = this.block.temporary('i32');
    this.access(size, address, forUpdate, {
      fast: (host, offset) => value.set(load(size, host, offset)),
      slow: (at) => [value.set(this.block.region.slowLoad(at, i32(size), i32(Number(forUpdate)))), this.leaveIf(STOP)],
    });
    return value;
  }

  store(size: Size, address: I32, given: I32): void {
    const value = this.block.hold(given);
    this.access(size, address, true, {
      fast: (host, offset) => store(size, host, offset, value),
      slow: (at) => this.leaveIf(this.block.region.slowStore(at, i32(size), value)),
    });
  }

  /** Windows opened under a condition cannot be used after it. */
  inBranch(emitBody: () => void): void {
    for (const window of this.windows) window.mayBecomeWritable = false;
    const before = new Set(this.windows);
    emitBody();
    this.windows = this.windows.filter((window) => before.has(window));
  }

  private leaveIf(stopped: I32): Code {
    return ifThen(unlikely(stopped), this.block.abandon());
  }

  private access(
    size: Size,
    given: I32,
    writes: boolean,
    paths: { fast(host: I32, offset: () => number): Code; slow(address: I32): Code },
  ): void {
    const address = this.block.hold(given);
    const origin = address.origin ?? { base: {}, offset: 0 };
    const joined = this.join(origin, size, writes);
    const window = joined ?? this.open(origin, size, writes);
    const fast = (host: I32): Code => paths.fast(host, () => origin.offset - window.low);
    const slow = paths.slow(address);
    const throughWindow = ifThen(likely(window.host), fast(window.host), slow);
    if (joined) return this.block.emit(throughWindow);

    const [start, entry, offset] = [
      this.block.temporary('i32'),
      this.block.temporary('i32'),
      this.block.temporary('i32'),
    ];
    const table = (): number => (window.writes ? WRITE_TLB : READ_TLB);
    const hit = likely(
      rangeHolds(
        table,
        entry,
        offset,
        lateConstant(() => window.high - window.low),
      ),
    );
    const host = hostAddress(table, entry, offset);
    this.block.emit(
      start.set(
        add(
          address,
          lateConstant(() => window.low - origin.offset),
        ),
      ),
      entry.set(entryFor(start)),
      offset.set(offsetInRange(table, entry, start)),
      (encoder) =>
        encoder.write(
          window.accesses === 1
            ? ifThen(hit, fast(host), slow)
            : [ifThen(hit, window.host.set(host), window.host.set(0)), throughWindow],
        ),
    );
  }

  private join({ base, offset }: Origin, size: Size, writes: boolean): Window | undefined {
    const window = this.windows.findLast(
      (each) =>
        each.base === base &&
        Math.max(each.high, offset + size) - Math.min(each.low, offset) <= MAX_WINDOW_BYTES &&
        (!writes || each.writes || each.mayBecomeWritable),
    );
    if (!window) return undefined;
    window.low = Math.min(window.low, offset);
    window.high = Math.max(window.high, offset + size);
    window.writes ||= writes;
    window.accesses++;
    return window;
  }

  private open({ base, offset }: Origin, size: Size, writes: boolean): Window {
    const host = this.block.region.scratch('window', 'i32', this.opened++ % MAX_OPEN_WINDOWS);
    const window = { base, low: offset, high: offset + size, writes, accesses: 1, mayBecomeWritable: true, host };
    this.windows = [...this.windows.filter((each) => each.host !== host), window];
    return window;
  }
}
