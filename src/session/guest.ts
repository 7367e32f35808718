import type { Halt } from '../emulator/events.js';

export type MachineEvent =
  /** The time asked for has come, or the host should have a turn. */
  | { readonly kind: 'time' }
  /**
   * A process has just begun to wait for the console. `shell`: it is the first that ever did, whatever has been printed
   * since its prompt. `maybe`: nothing but silence suggests that one waits.
   */
  | { readonly kind: 'input'; readonly reader?: 'shell' | 'maybe' }
  /** It need not run before `until`, which is infinite if only input can change that. */
  | { readonly kind: 'idle'; readonly until: number }
  /** A debugger holds it. Show the output so far, then call `wait`, which ends within a moment. */
  | { readonly kind: 'pause'; readonly wait: () => Promise<void> }
  /** Something that the user should know, and the guest would not say. Finding the words may take time. */
  | { readonly kind: 'notice'; readonly describe: () => string; readonly isTrace?: boolean }
  | ({ readonly kind: 'halt' } & Halt);

/** An xv6 system as its user sees it: bytes in, bytes out, and how it ended. */
export interface Machine {
  /** Guest time. */
  readonly now: number;
  /** QEMU does not count them. */
  readonly instructions: number | undefined;
  /** About how many instructions have been translated. That takes the host's time, and none of the guest's. */
  readonly translationWork: number;
  /** False if it is known that only init and the shell are left. */
  readonly hasBackgroundJobs?: boolean;
  /** It follows the host's clock, and is making up for idle time. Keys must wait for that, which takes a moment. */
  readonly isBehind?: boolean;

  /** Runs until the next event, or a little past the guest time `until`. Where it pauses does not change the run. */
  run(until: number): MachineEvent | Promise<MachineEvent>;
  /** Lets time pass while it is idle. */
  skipTo(time: number): void;

  /** Keys, which the console edits into lines. None is ever dropped. */
  type(keys: Uint8Array, echo: boolean): void;
  /** Bytes that reach the reader as they are. No bytes means the end of the input, once. */
  feed(bytes: Uint8Array): void;
  takeOutput(): Uint8Array;

  /** What each process or CPU is doing, in words. */
  describeActivity(): string | Promise<string>;
  /** Causes and backtraces: of the panic with this message, or else of what each process or CPU is doing. */
  explain?(panic?: string): string | undefined;
}
