import { type Drive, PowerCut } from '../emulator/devices/drive.js';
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
  private writes = 0;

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

  connect(drive: Drive): Drive {
    const { crashAfterWrites, onDiskWrite } = this.options;
    const cutIfDue = (): void => {
      if (this.writes === crashAfterWrites)
        throw new PowerCut(`the power was cut after ${counted(this.writes, 'disk write')}.`);
    };
    return {
      byteLength: drive.byteLength,
      read: (offset, into) => drive.read(offset, into),
      write: (offset, bytes) => {
        cutIfDue();
        drive.write(offset, bytes);
        onDiskWrite?.(offset, bytes);
        this.writes++;
        cutIfDue();
      },
    };
  }

  report(result: GuestResult, notice: (text: string) => void): GuestResult {
    if (this.options.crashAfterWrites !== undefined && result.outcome !== 'power-cut')
      notice(`the power was not cut: the run made only ${counted(this.writes, 'disk write')}.`);
    return { ...result, diskWrites: this.writes };
  }
}
