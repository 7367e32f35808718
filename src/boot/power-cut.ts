import type { Disk } from '../emulator/devices/disk.js';
import { InputError } from '../errors.js';
import { counted } from '../text.js';
import type { Engine } from './hardware.js';
import type { GuestResult } from './operation.js';

/** For a real kernel on the built-in machine. */
export interface PowerOptions {
  /** Cut the power once this many writes have reached the disk. With 0, the first write is lost. */
  crashAfterWrites?: number;
  /** Sees each write that reaches the disk. The bytes are valid only during the call. */
  onDiskWrite?: (offset: number, bytes: Uint8Array) => void;
}

/** Counts a disk's writes, and cuts the power at one of them. */
export class PowerSwitch {
  private disk?: Disk;

  constructor(
    private readonly options: PowerOptions,
    engine: Engine,
  ) {
    const { crashAfterWrites: limit } = options;
    if (limit === undefined) return;
    if (!Number.isSafeInteger(limit) || limit < 0)
      throw new InputError(`--crash-after-writes cannot be ${limit}`, 'Give a whole number, from 0.');
    if (engine !== 'builtin')
      throw new InputError('--crash-after-writes needs the built-in machine', `Leave out --engine ${engine}.`);
  }

  connect(disk: Disk): void {
    disk.powerCutAfter = this.options.crashAfterWrites;
    disk.onWrite = this.options.onDiskWrite;
    this.disk = disk;
  }

  report(result: GuestResult, notice: (text: string) => void): GuestResult {
    const writes = this.disk?.writeCount ?? 0;
    if (this.options.crashAfterWrites !== undefined && result.outcome !== 'power-cut')
      notice(`the power was not cut: the run made only ${counted(writes, 'disk write')}.`);
    return { ...result, diskWrites: writes };
  }
}
