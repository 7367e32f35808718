import { branch, END, ifThen, openBlock, unlikely } from '../wasm/control.js';
import type { Code, Label } from '../wasm/encoder.js';
import {
  add,
  type I32,
  i32,
  lateConstant,
  load,
  type Local,
  type Origin,
  type Size,
  store,
  sub,
} from '../wasm/values.js';
import type { BlockBuilder } from './block-builder.js';
import { READ_TLB, STOP, WRITE_TLB } from './layout.js';
import { carefulLoad, carefulStore } from './runtime.js';
import { entryFor, misses, type Range, rangeAt } from './tlb.js';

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
  /** False once a branch may skip the store: then nothing would ever fill the write TLB for the loads. */
  mayBecomeWritable: boolean;
  /** The host address of `low`. */
  readonly host: Local;
}

/**
 * Emits the guest's loads and stores in one block.
 *
 * In a block's careful form, each access is a call that may fault. A hot block also has a direct form, which it starts
 * in: that one has no calls, and when a look-up misses it jumps to the same place in the careful form.
 */
export class MemoryAccesses {
  private windows: Window[] = [];
  /** For each window opened, how many of the block's statements come before its look-up. */
  private readonly lookUps: { position: number; onMiss: Label }[] = [];
  private conditionals = 0;
  private isEncodingDirect = false;

  constructor(
    private readonly block: BlockBuilder,
    private readonly isHot: boolean,
  ) {}

  /** With `forUpdate` it faults as a store would, so that the store which follows cannot. */
  load(size: Size, given: I32, forUpdate = false): I32 {
    const address = this.block.hold(given);
    const value = this.block.temporary('i32');
    const careful = [value.set(carefulLoad(address, i32(size), i32(Number(forUpdate)))), this.leaveIf(STOP)];
    this.access(size, address, forUpdate, careful, (host, offset) => value.set(load(size, host, offset)));
    return value;
  }

  store(size: Size, givenAddress: I32, givenValue: I32): void {
    const [address, value] = [this.block.hold(givenAddress), this.block.hold(givenValue)];
    const careful = this.leaveIf(carefulStore(address, i32(size), value));
    this.access(size, address, true, careful, (host, offset) => store(size, host, offset, value));
  }

  /** Accesses under a condition have only the careful form, since nothing can jump into it. */
  inConditional(emitBody: () => void): void {
    for (const window of this.windows) window.mayBecomeWritable = false;
    this.conditionals++;
    emitBody();
    this.conditionals--;
  }

  /** The whole block, from its statements. */
  assemble(statements: readonly Code[]): Code {
    const { lookUps } = this;
    const form = (isDirect: boolean) => (): void => void (this.isEncodingDirect = isDirect);
    if (lookUps.length === 0) return statements;
    return [
      lookUps.toReversed().map(({ onMiss }) => openBlock(onMiss)),
      [form(true), statements, form(false)],
      lookUps.map(({ position }, i) => [END, statements.slice(position + 1, lookUps.at(i + 1)?.position)]),
    ];
  }

  private leaveIf(stopped: I32): Code {
    return ifThen(stopped, this.block.abandon());
  }

  private access(
    size: Size,
    address: I32,
    writes: boolean,
    careful: Code,
    direct: (host: I32, offset: () => number) => Code,
  ): void {
    if (!this.isHot || this.conditionals > 0) return this.block.emit(careful);
    const origin = address.origin ?? { base: {}, offset: 0 };
    const window = this.join(origin, size, writes) ?? this.open(address, origin, size, writes);
    this.block.emit((encoder) =>
      encoder.write(this.isEncodingDirect ? direct(window.host, () => origin.offset - window.low) : careful),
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
    return window;
  }

  private open(address: I32, { base, offset }: Origin, size: Size, writes: boolean): Window {
    const { region } = this.block;
    const host = region.scratch('window', 'i32', this.lookUps.length % MAX_OPEN_WINDOWS);
    const window = { base, low: offset, high: offset + size, writes, mayBecomeWritable: true, host };
    this.windows = [...this.windows.filter((each) => each.host !== host), window];

    const [start, entry, distance] = [0, 1, 2].map((i) => region.scratch('look-up', 'i32', i));
    const table = (): number => (window.writes ? WRITE_TLB : READ_TLB);
    const onMiss = {};
    const bytes = lateConstant(() => window.high - window.low);
    const lookIn = (range: Range, otherwise: Code): Code => [
      distance.set(sub(start, range.start)),
      ifThen(unlikely(misses(range, distance, bytes)), otherwise, host.set(add(distance, range.host))),
    ];
    const inTlb = [entry.set(entryFor(start)), lookIn(rangeAt(table, entry), branch(onMiss))];
    this.lookUps.push({ position: this.block.length, onMiss });
    this.block.emit(
      (encoder) => encoder.write(start.set(add(address, window.low - offset))),
      this.block.isOnStack(base) ? lookIn(region.stackRange, inTlb) : inTlb,
    );
    return window;
  }
}
