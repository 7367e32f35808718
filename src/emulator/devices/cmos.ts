// The MC146818: the date, and 128 bytes of settings. The date cannot be set, and there is no interrupt.
import { type Clock, DATE_AT_BOOT_MS } from './clock.js';
import type { Device } from './device.js';

export const CMOS_BYTES = 2;
const Register = {
  hours: 4,
  A: 0x0a,
  B: 0x0b,
  C: 0x0c,
  D: 0x0d,
  baseMemory: 0x15,
  above1M: 0x17,
  above1MAgain: 0x30,
  above16M: 0x34,
};
const Format = { hours24: 2, binary: 4 };
const AFTERNOON = 0x80;
const UPDATING = 0x80;
const KIB = 1024;
const MIB = KIB * KIB;

const DATE_FIELDS: Record<number, ((date: Date) => number) | undefined> = {
  0x00: (date) => date.getUTCSeconds(),
  0x02: (date) => date.getUTCMinutes(),
  0x04: (date) => date.getUTCHours(),
  0x06: (date) => date.getUTCDay() + 1,
  0x07: (date) => date.getUTCDate(),
  0x08: (date) => date.getUTCMonth() + 1,
  0x09: (date) => date.getUTCFullYear() % 100,
  0x32: (date) => Math.floor(date.getUTCFullYear() / 100),
};

export class Cmos implements Device {
  readonly savedFields = ['bytes', 'index'];
  private readonly bytes = new Uint8Array(128);
  private index = 0;

  constructor(
    private readonly clock: Clock,
    ramBytes: number,
  ) {
    const setSize = (register: number, units: number): void => {
      const size = Math.max(0, Math.min(0xffff, Math.floor(units)));
      this.bytes.set([size, size >> 8], register);
    };
    this.bytes.set([0x26, Format.hours24, 0, 0x80], Register.A);
    setSize(Register.baseMemory, 640);
    setSize(Register.above1M, (ramBytes - MIB) / KIB);
    setSize(Register.above1MAgain, (ramBytes - MIB) / KIB);
    setSize(Register.above16M, (ramBytes - 16 * MIB) / (64 * KIB));
  }

  load(offset: number): number {
    const { bytes, index } = this;
    if (offset === 0) return 0xff;
    const value = DATE_FIELDS[index]?.(new Date(DATE_AT_BOOT_MS + this.clock.now / 1e6));
    if (value === undefined) return bytes[index];
    const encode = (number: number): number =>
      bytes[Register.B] & Format.binary ? number : number + 6 * Math.floor(number / 10);
    if (index !== Register.hours || bytes[Register.B] & Format.hours24) return encode(value);
    return encode(value % 12 || 12) | (value >= 12 ? AFTERNOON : 0);
  }

  store(offset: number, _: number, value: number): void {
    const { index } = this;
    if (offset === 0) this.index = value & 0x7f;
    else if (index !== Register.C && index !== Register.D)
      this.bytes[index] = index === Register.A ? value & ~UPDATING : value;
  }
}
