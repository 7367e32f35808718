import type { FrameRegisters } from '../emulator/cpu/thread.js';
import type { Exit, Jit } from '../emulator/jit/jit.js';
import type { MemoryImage } from '../exec/image.js';

/** What a program did wrong. */
export interface Fault {
  /** As the hardware reports it: the fields of the target's `killMessage`. */
  readonly report: Readonly<Record<string, string | number>>;
  /** In words, unless it is a bad access. */
  readonly description?: string;
}

/** Reads a pointer from the process. Undefined if it lies outside. */
export type ReadWord = (address: number) => number | undefined;

/** A CPU as the built-in kernel uses it: all that depends on the instruction set and its calling convention. */
export interface UserCpu {
  readonly jit: Jit;
  /** Where a main returns to if nothing called it. No program has memory there. */
  readonly fakeReturnAddress: bigint;
  readonly frameIn: (context: Int32Array) => FrameRegisters;

  /** The registers of a program that is about to start. */
  freshContext(image: MemoryImage): Int32Array;
  saveContext(): Int32Array;
  loadContext(context: Int32Array): void;
  pcIn(context: Int32Array): bigint;

  /** Whether the program can simply go on after this exit. */
  isHarmless(exit: Exit): boolean;
  /** If the exit is a system call, moves the pc past it and returns its number. */
  takeSyscall(exit: Exit): number | undefined;
  /** An argument as a C int. Undefined if it lies outside the process. */
  intArgument(index: number, readWord: ReadWord): number | undefined;
  /** An argument as an unsigned pointer, rounded if it is above 2^53. */
  addressArgument(index: number, readWord: ReadWord): number | undefined;
  /** The register that takes a call's result. */
  syscallResult: number;

  /** Unsigned and exact. */
  faultAddress(exit: Extract<Exit, { kind: 'fault' }>): bigint;
  /** `isMapped` says whether a refused address has a page, though not one for that access. */
  describeFault(exit: Exit, isMapped: (address: number) => boolean): Fault;
}
