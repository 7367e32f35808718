import { type Clock, DATE_AT_BOOT_MS } from './clock.js';
import { type Device, halfOf } from './device.js';

const Register = { timeLow: 0, timeHigh: 4 };
export const GOLDFISH_RTC_BYTES = 0x24;

/**
 * The real-time clock of the `virt` machine, which counts nanoseconds since 1970. It cannot be set, and has no alarm.
 */
export class GoldfishRtc implements Device {
  readonly savedFields = ['latched'];
  private latched = 0n;

  constructor(private readonly clock: Clock) {}

  load(offset: number): number {
    if (offset === Register.timeLow) this.latched = BigInt(DATE_AT_BOOT_MS) * 1_000_000n + BigInt(this.clock.now);
    return offset <= Register.timeHigh ? halfOf(this.latched, offset) : 0;
  }

  store(): void {}
}
