/** Registers of 1, 2 or 4 bytes, at offsets from the device's start. */
export interface Device {
  load(offset: number, size: number): number;
  store(offset: number, size: number, value: number): void;
}

/** An interrupt request. A device sets it each time that its state changes. */
export type Line = (isRaised: boolean) => void;

/** The devices in one address space. An access selects its device first, so that it can fault before it has an effect. */
export class Bus {
  selected?: Device;
  offset = 0;
  private readonly ranges: { start: number; bytes: number; device: Device }[] = [];

  attach(start: number, bytes: number, device: Device): void {
    this.ranges.push({ start, bytes, device });
  }

  /** False if no device holds all the bytes. */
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

/** A device that always reads the same, and ignores stores. */
export const constantDevice = (value: number): Device => ({ load: () => value, store: () => undefined });

/** The 32 bits of a 64-bit register that an offset names. */
export const halfOf = (value: bigint, offset: number): number =>
  Number(BigInt.asUintN(32, value >> (offset & 4 ? 32n : 0n)));

export function withHalf(value: bigint, offset: number, half: number): bigint {
  const shift = offset & 4 ? 32n : 0n;
  return (value & ~(0xffff_ffffn << shift)) | (BigInt(half) << shift);
}
