import type { FrameRegisters } from '../emulator/cpu/thread.js';
import type { Exit, Jit } from '../emulator/jit/jit.js';
import type { MemoryImage } from '../exec/image.js';

/** What a program did wrong. */
export interface Fault {
  /** The fault as the hardware reports it, in the fields of the target's `killMessage`. */
  readonly report: Readonly<Record<string, string | number>>;
  /** The fault in words. It is missing for a bad memory access, which the kernel describes itself. */
  readonly description?: string;
}

/** Reads a pointer from the process. Returns undefined if the address lies outside its memory. */
export type ReadWord = (address: number) => number | undefined;

/** A CPU as the built-in kernel uses it: all that depends on the instruction set and its calling convention. */
export interface UserCpu {
  readonly jit: Jit;
  /** The address to which main returns, since nothing called it. No program has memory there. */
  readonly fakeReturnAddress: bigint;
  readonly frameIn: (context: Int32Array) => FrameRegisters;

  /** Returns the registers of a program that is about to start. */
  freshContext(image: MemoryImage): Int32Array;
  saveContext(): Int32Array;
  loadContext(context: Int32Array): void;
  pcIn(context: Int32Array): bigint;

  /** Whether the program can simply go on after this exit. */
  canResumeAfter(exit: Exit): boolean;
  /** If the exit is a system call, moves the pc past it and returns its number. */
  takeSyscall(exit: Exit): number | undefined;
  /** Returns an argument as a C int, or undefined if it lies outside the process's memory. */
  intArgument(index: number, readWord: ReadWord): number | undefined;
  /** Returns an argument as an unsigned pointer, rounded if it is above 2^53. */
  addressArgument(index: number, readWord: ReadWord): number | undefined;
  /** The register that takes a call's result. */
  syscallResult: number;

  /** Returns the address of a bad access, unsigned and not rounded. */
  faultAddress(exit: Extract<Exit, { kind: 'fault' }>): bigint;
  /**
   * Describes an exit that kills the process. `isMapped` says whether an address has a page, though one that forbids
   * the access.
   */
  describeFault(exit: Exit, isMapped: (address: number) => boolean): Fault;
}
