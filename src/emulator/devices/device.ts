/** Registers of 1, 2 or 4 bytes, at offsets from the device's start. */
export interface Device {
  load(offset: number, size: number): number;
  store(offset: number, size: number, value: number): void;
}

/** An interrupt request. A device sets it each time that its state changes. */
export type IrqLine = (isRaised: boolean) => void;

/** A device that always reads the same, and ignores stores. */
export const constantDevice = (value: number): Device => ({ load: () => value, store: () => undefined });

/** The 32 bits of a 64-bit register that an offset names. */
export const halfOf = (value: bigint, offset: number): number =>
  Number(BigInt.asUintN(32, value >> (offset & 4 ? 32n : 0n)));

export function withHalf(value: bigint, offset: number, half: number): bigint {
  const shift = offset & 4 ? 32n : 0n;
  return (value & ~(0xffff_ffffn << shift)) | (BigInt(half) << shift);
}
