/**
 * Reads memory and changes nothing, not even an accessed bit. The result may be a view, and ends where the memory does.
 */
export type ReadMemory = (address: number, length: number) => Uint8Array;

/** The registers from which a backtrace starts. */
export interface FrameRegisters {
  readonly pc: number;
  readonly sp: number;
  readonly fp: number;
  /** The return address, on a CPU that has a register for it. */
  readonly link?: number;
}

export interface Thread extends FrameRegisters {
  readonly read: ReadMemory;
}

/**
 * Reads an unsigned little-endian number, which is rounded above 2^53. Returns undefined if there is no memory there.
 */
export function readNumber(read: ReadMemory, address: number, size: number): number | undefined {
  const bytes = read(address, size);
  return bytes.length === size ? bytes.reduceRight((value, byte) => 256 * value + byte, 0) : undefined;
}
