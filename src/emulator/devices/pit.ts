// The 8254 timer, with three binary counters. Counter 0 raises an interrupt, and the gate and output of counter 2 are
// bits of port 0x61.
import type { Stateful } from '../state.js';
import type { Alarm, Clock } from './clock.js';
import { type Device, type IrqLine, statelessDevice } from './device.js';

export const PIT_BYTES = 4;
const NANOSECONDS_PER_COUNT = 1e9 / 1_193_182;
const CONTROL = 3;
const READ_BACK = 3;
const ReadBack = { skipsStatus: 0x10, skipsCount: 0x20 };
const Access = { latch: 0, low: 1, high: 2, both: 3 };
const Mode = { rate: 2, squareWave: 3, strobe: 4 };
const Speaker = { gate: 1, settable: 3, refresh: 0x10, output: 0x20 };
const REFRESH_NANOSECONDS = 15_085;

class Counter implements Stateful {
  readonly savedFields = ['control', 'period', 'started', 'lowByte', 'readsHigh', 'latched'];
  /** The low six bits of the counter's control word. */
  private control = (Access.both << 4) | (Mode.squareWave << 1);
  private period = 0x10000;
  /** The guest time at which counting began, which is undefined until a count has been written. */
  private started?: number;
  private lowByte?: number;
  private readsHigh = false;
  /** Latched bytes, which reads return before they show the live count again. */
  private latched: number[] = [];

  constructor(private readonly clock: Clock) {}

  get output(): boolean {
    const { mode, counted, period } = this;
    if (mode === Mode.rate) return counted % period !== period - 1;
    if (mode === Mode.squareWave) return counted % period < period / 2;
    return mode >= Mode.strobe ? counted !== period : counted >= period;
  }

  /** The guest time at which the output next rises. */
  get nextRise(): number {
    const { started, period, counted } = this;
    if (started === undefined || (!this.repeats && counted >= period)) return Infinity;
    const time = started + Math.ceil((Math.floor(counted / period) + 1) * period * NANOSECONDS_PER_COUNT);
    return Math.max(time, this.clock.now + 1);
  }

  configure(value: number): void {
    if (((value >> 4) & 3) === Access.latch) return this.latchCount();
    [this.control, this.started, this.lowByte, this.readsHigh, this.latched] = [
      value & 0x3f,
      undefined,
      undefined,
      false,
      [],
    ];
  }

  latchCount(): void {
    if (this.latched.length === 0) this.latched = this.bytesOf(this.count);
  }

  latchStatus(): void {
    this.latched.unshift((this.output ? 0x80 : 0) | this.control);
  }

  /** A rising gate starts the count again. */
  trigger(): void {
    if (this.started !== undefined) this.started = this.clock.now;
  }

  read(): number {
    const latched = this.latched.shift();
    if (latched !== undefined) return latched;
    const bytes = this.bytesOf(this.count);
    const byte = bytes[Number(this.readsHigh)];
    this.readsHigh = bytes.length > 1 && !this.readsHigh;
    return byte;
  }

  write(byte: number): void {
    const access = this.control >> 4;
    if (access === Access.both && this.lowByte === undefined) return void (this.lowByte = byte);
    this.period = (access === Access.low ? byte : (byte << 8) | (this.lowByte ?? 0)) || 0x10000;
    [this.started, this.lowByte] = [this.clock.now, undefined];
  }

  /** The counter's mode. Modes 6 and 7 are aliases of 2 and 3. */
  private get mode(): number {
    return (this.control >> 1) & (this.control & 4 ? 3 : 7);
  }

  private get repeats(): boolean {
    return this.mode === Mode.rate || this.mode === Mode.squareWave;
  }

  private get counted(): number {
    return Math.floor((this.clock.now - (this.started ?? this.clock.now)) / NANOSECONDS_PER_COUNT);
  }

  private get count(): number {
    const { period, counted } = this;
    return period - (this.repeats ? ((this.mode === Mode.squareWave ? 2 : 1) * counted) % period : counted % 0x10000);
  }

  private bytesOf(count: number): number[] {
    return [count & 0xff, (count >> 8) & 0xff].filter((_, i) => (this.control >> (4 + i)) & 1);
  }
}

export class Pit implements Device {
  readonly savedFields = ['counters', 'speakerBits'];
  private readonly counters: Counter[];
  private readonly alarm: Alarm;
  private speakerBits = 0;

  constructor(
    private readonly clock: Clock,
    interrupt: IrqLine,
  ) {
    this.counters = Array.from({ length: CONTROL }, () => new Counter(clock));
    this.alarm = clock.alarm(() => {
      interrupt(false);
      interrupt(true);
      this.alarm.set(this.counters[0].nextRise);
    });
  }

  /** The speaker control register, at port 0x61. */
  readonly speaker: Device = statelessDevice({
    load: () =>
      this.speakerBits |
      (Math.floor(this.clock.now / REFRESH_NANOSECONDS) % 2 ? Speaker.refresh : 0) |
      (this.counters[2].output ? Speaker.output : 0),
    store: (_offset, _size, value) => {
      if (value & ~this.speakerBits & Speaker.gate) this.counters[2].trigger();
      this.speakerBits = value & Speaker.settable;
    },
  });

  load(offset: number): number {
    return offset === CONTROL ? 0 : this.counters[offset].read();
  }

  store(offset: number, _: number, value: number): void {
    const { counters } = this;
    if (offset !== CONTROL) counters[offset].write(value);
    else if (value >> 6 !== READ_BACK) counters[value >> 6].configure(value);
    else {
      for (const counter of counters.filter((_, i) => value & (2 << i))) {
        if (!(value & ReadBack.skipsCount)) counter.latchCount();
        if (!(value & ReadBack.skipsStatus)) counter.latchStatus();
      }
    }
    this.alarm.set(counters[0].nextRise);
  }
}
