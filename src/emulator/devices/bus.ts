import type { Stateful } from '../state.js';
import type { Device } from './device.js';

/** A bus holds the devices of one address space. An access selects its device first, so it can fault with no effect. */
export class Bus implements Stateful {
  readonly savedFields = ['devices'];
  /** @unsaved An access selects its device anew. */
  selected?: Device;
  /** @unsaved It belongs to `selected`. */
  offset = 0;
  /**
   * Returns where an address lies in the JIT's RAM if it is in a card's memory, and otherwise a negative number.
   * @unsaved The board sets it once.
   */
  cardMemoryAt?: (address: number) => number;
  private readonly devices: Device[] = [];
  private readonly ranges: { start: number; bytes: number; device: Device }[] = [];

  attach(start: number, bytes: number, device: Device): void {
    this.devices.push(device);
    this.ranges.push({ start, bytes, device });
  }

  /** Returns false if no device holds all the bytes. */
  select(address: number, size: number): boolean {
    for (const { start, bytes, device } of this.ranges) {
      if (address < start || address + size > start + bytes) continue;
      this.selected = device;
      this.offset = address - start;
      return true;
    }
    this.selected = undefined;
    return false;
  }

  /** Makes the selected access. One of 8 bytes reaches the device as its low word and then its high word. */
  transfer(isWrite: boolean, size: number, data: Int32Array): void {
    const piece = Math.min(size, 4);
    const unused = 32 - 8 * piece;
    for (let i = 0; i < size / piece; i++) {
      if (isWrite) this.selected?.store(this.offset + 4 * i, piece, (data[i] << unused) >>> unused);
      else data[i] = this.selected?.load(this.offset + 4 * i, piece) ?? -1;
    }
  }
}
