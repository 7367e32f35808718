import type { Stateful } from '../state.js';

/**
 * A device is a range of registers of 1, 2 or 4 bytes, which the guest reaches by their offsets from its start. It
 * lists its state in `savedFields`, and a board that attaches it to a bus thereby makes it part of every snapshot.
 */
export interface Device extends Stateful {
  load(offset: number, size: number): number;
  store(offset: number, size: number, value: number): void;
}

/** A device sets its interrupt request line each time that its state changes. */
export type IrqLine = (isRaised: boolean) => void;

/** Makes a device that has no state of its own, such as a second port of another device. */
export const statelessDevice = ({ load, store }: Pick<Device, 'load' | 'store'>): Device => ({
  savedFields: [],
  load,
  store,
});

/** Returns the 32 bits of a 64-bit register that an offset names. */
export const halfOf = (value: bigint, offset: number): number =>
  Number(BigInt.asUintN(32, value >> (offset & 4 ? 32n : 0n)));

export function withHalf(value: bigint, offset: number, half: number): bigint {
  const shift = offset & 4 ? 32n : 0n;
  return (value & ~(0xffff_ffffn << shift)) | (BigInt(half) << shift);
}
