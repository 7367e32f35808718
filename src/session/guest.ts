import type { MachineEvent } from '../emulator/events.js';

/** Says why a guest's `run` returned. */
export type GuestEvent =
  | MachineEvent
  /**
   * A process has just begun to wait for the console. The reader is `shell` if it is the first process that ever did,
   * whatever has been printed since its prompt. It is `maybe` if nothing but silence suggests that a process waits.
   */
  | { readonly kind: 'input'; readonly reader?: 'shell' | 'maybe' };

/** An xv6 system as its user sees it: bytes in, bytes out, and how it ended. */
export interface Guest {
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
  run(until: number): GuestEvent | Promise<GuestEvent>;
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
