import type { Engine, Exit } from './jit/engine.js';

/** What a program did wrong: as the hardware reports it, and in words unless it is a bad access. */
export interface Fault {
  readonly vector: number;
  readonly error: number;
  readonly description?: string;
}

/** A CPU as the built-in kernel uses it: all that depends on the instruction set and its calling convention. */
export interface UserCpu {
  readonly engine: Engine;

  /** The registers of a program that is about to start. */
  freshContext(entry: number, sp: number): Int32Array;
  saveContext(): Int32Array;
  loadContext(context: Int32Array): void;

  /** If the exit is a system call, moves the pc past it and returns its number. */
  takeSyscall(exit: Exit): number | undefined;
  /** Undefined if it lies outside the process. */
  syscallArgument(index: number, readWord: (address: number) => number | undefined): number | undefined;
  setSyscallResult(value: number): void;

  /** Where a function that has only just been called would return to. */
  returnAddress(readWord: (address: number) => number | undefined): number | undefined;
  /** `isMapped` says whether a refused address has a page, though not one for the user. */
  describeFault(exit: Exit, isMapped: (address: number) => boolean): Fault;
}
