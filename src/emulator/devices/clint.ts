// The core-local interruptor of SiFive's chips: the machine's timer and software interrupts.
import type { Stateful } from '../state.js';
import type { Alarm, Clock } from './clock.js';
import { type Device, halfOf, type IrqLine, withHalf } from './device.js';

const NANOSECONDS_PER_COUNT = 100;
const Register = { msip: 0, mtimecmp: 0x4000, mtime: 0xbff8 };
export const CLINT_BYTES = 0x10000;

/** mtime, which the `time` register of each hart shows too. */
export class Timebase implements Stateful {
  readonly savedFields = ['offset'];
  private offset = 0n;
  private readonly listeners: (() => void)[] = [];

  constructor(private readonly clock: Clock) {}

  get count(): bigint {
    return BigInt.asUintN(64, BigInt(Math.floor(this.clock.now / NANOSECONDS_PER_COUNT)) + this.offset);
  }

  set count(value: bigint) {
    this.offset += value - this.count;
    for (const listener of this.listeners) listener();
  }

  /** Returns the guest time at which mtime reaches `count`, or `Infinity` if that is months away. */
  timeOf(count: bigint): number {
    const time = Number(count - this.offset) * NANOSECONDS_PER_COUNT;
    return time > Number.MAX_SAFE_INTEGER ? Infinity : time;
  }

  onChange(listener: () => void): void {
    this.listeners.push(listener);
  }
}

interface Core {
  readonly software: IrqLine;
  readonly timer: IrqLine;
}

export class Clint implements Device {
  readonly savedFields = ['cores'];
  private readonly cores: (Core & Stateful & { msip: number; mtimecmp: bigint; alarm: Alarm })[];

  constructor(
    clock: Clock,
    private readonly timebase: Timebase,
    cores: readonly Core[],
  ) {
    this.cores = cores.map((core) => ({
      ...core,
      savedFields: ['msip', 'mtimecmp'],
      msip: 0,
      mtimecmp: 0n,
      alarm: clock.alarm(() => core.timer(true)),
    }));
    timebase.onChange(() => this.cores.forEach((_, i) => this.compare(i)));
  }

  load(offset: number): number {
    if (offset >= Register.mtime) return halfOf(this.timebase.count, offset);
    if (offset >= Register.mtimecmp)
      return halfOf(this.cores.at((offset - Register.mtimecmp) >> 3)?.mtimecmp ?? 0n, offset);
    return this.cores.at(offset >> 2)?.msip ?? 0;
  }

  store(offset: number, _: number, value: number): void {
    if (offset >= Register.mtime) return void (this.timebase.count = withHalf(this.timebase.count, offset, value));
    const index = offset >= Register.mtimecmp ? (offset - Register.mtimecmp) >> 3 : offset >> 2;
    const core = this.cores.at(index);
    if (!core) return;
    if (offset < Register.mtimecmp) return core.software((core.msip = value & 1) === 1);
    core.mtimecmp = withHalf(core.mtimecmp, offset, value);
    this.compare(index);
  }

  private compare(index: number): void {
    const { timer, alarm, mtimecmp } = this.cores[index];
    timer(false);
    alarm.set(this.timebase.timeOf(mtimecmp));
  }
}
