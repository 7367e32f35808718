/** Something that processes wait for. */
export class Channel {
  private waiters = new Set<() => void>();

  /** `activity` completes "pid 3 (cat) ...". */
  constructor(readonly activity: string) {}

  get isEmpty(): boolean {
    return this.waiters.size === 0;
  }

  add(wake: () => void): void {
    this.waiters.add(wake);
  }

  remove(wake: () => void): void {
    this.waiters.delete(wake);
  }

  wakeAll(): void {
    if (this.isEmpty) return;
    const { waiters } = this;
    this.waiters = new Set();
    for (const wake of waiters) wake();
  }
}

/** A system call that cannot finish yet. It goes on with `retry` once the channel has woken it. */
export interface Blocked {
  readonly channel: Channel;
  retry(): Result;
}

export type Result = number | Blocked;

export const FAILED = -1;

/** Tries `attempt` now, and then each time the channel wakes, until it gives a number. */
export function untilDone(channel: Channel, attempt: () => number | undefined): Result {
  const retry = (): Result => attempt() ?? { channel, retry };
  return retry();
}
