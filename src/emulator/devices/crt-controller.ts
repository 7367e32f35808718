import type { Device } from './device.js';

export const CRT_BYTES = 2;

/**
 * The 6845 of a CGA card, with an index port and a data port. Two of its registers hold the cursor. The text is in RAM.
 */
export class CrtController implements Device {
  readonly savedFields = ['registers', 'index'];
  private readonly registers = new Uint8Array(256);
  private index = 0;

  load(offset: number): number {
    return offset === 0 ? this.index : this.registers[this.index];
  }

  store(offset: number, _: number, value: number): void {
    if (offset === 0) this.index = value;
    else this.registers[this.index] = value;
  }
}
