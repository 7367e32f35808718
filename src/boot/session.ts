import { INSTRUCTIONS_PER_SECOND } from '../emulator/devices/clock.js';
import type { Halt } from '../emulator/events.js';
import type { Guest, GuestEvent } from '../session/guest.js';

export type Outcome =
  /** The commands or the program ran to their end, or a real kernel powered off. */
  | 'finished'
  /** The program given to `run` was refused by exec, or killed; or a real kernel powered off with a failure. */
  | 'failed'
  | 'panic'
  /** The power was cut, as `crashAfterWrites` asked. */
  | 'power-cut'
  | 'timeout'
  /** Every process waits for another. */
  | 'deadlock'
  /** By Ctrl-A x, or by the abort signal. */
  | 'quit';

export interface Ending {
  readonly outcome: Outcome;
  /** Why, in words, unless it ended well or a notice has said it. */
  readonly reason?: string;
  /** What the program given to `run` passed to exit, where exit takes a status. */
  readonly status?: number;
}

export interface SessionOptions {
  /** In seconds of guest time. */
  readonly timeout: number;
  /** The guest waits for a promise that this returns. */
  readonly onOutput: (bytes: Uint8Array) => void | Promise<void>;
  readonly onNotice: (describe: () => string, isTrace?: boolean) => void;
  readonly signal?: AbortSignal;
}

/** The most guest time between two looks at the output. */
const SLICE = INSTRUCTIONS_PER_SECOND / 100;
/** The most host milliseconds for which the event loop is kept waiting. */
const TURN_MS = 15;
/** The translating that a timeout allows. Without this bound, a guest second of new code would take the host hours. */
const TRANSLATION = { always: 100_000, perSecond: 10_000 };

/** Thrown to unwind a driver when the run is over. */
class Ended {
  constructor(readonly ending: Ending) {}
}

/** What the scripted and the live driver share: output, notices, the timeout, and the end. */
export class Session {
  readonly deadline: number;
  /** Decides what of the console's output is shown. */
  filter: (bytes: Uint8Array) => Uint8Array = (bytes) => bytes;
  private unsent: Uint8Array[] = [];
  private lastTurn = performance.now();

  constructor(
    readonly machine: Guest,
    private readonly options: SessionOptions,
  ) {
    this.deadline = Math.round(options.timeout * INSTRUCTIONS_PER_SECOND);
  }

  /** Runs a driver until it returns or the session ends. */
  async drive(driver: () => Promise<Ending>): Promise<Ending> {
    try {
      return await driver();
    } catch (thrown) {
      if (thrown instanceof Ended) return thrown.ending;
      throw thrown;
    } finally {
      await this.flush();
    }
  }

  end(ending: Ending): never {
    throw new Ended(ending);
  }

  /** Runs a slice at most, and returns the event that ended it. A panic, the timeout and an abort end the session. */
  async next(until = Infinity): Promise<GuestEvent> {
    const { machine, options } = this;
    if (performance.now() - this.lastTurn > TURN_MS) await this.yieldToHost();
    if (options.signal?.aborted) this.end({ outcome: 'quit' });
    const event = await machine.run(Math.min(until, this.deadline, machine.now + SLICE));
    this.show(this.filter(machine.takeOutput()));
    if (event.kind === 'pause') {
      await this.flush();
      await event.wait();
      return { kind: 'time' };
    } else if (event.kind === 'notice') {
      await this.flush();
      options.onNotice(event.describe, event.isTrace);
    } else if (event.kind === 'halt' && event.outcome === 'panic') {
      this.end(endingOf(event));
    } else if (event.kind === 'time' && machine.now >= this.deadline && until > this.deadline) {
      const reason = `timed out after ${options.timeout} s of guest time: ${await machine.describeActivity()}. Raise --timeout if it needs longer.`;
      this.end({ outcome: 'timeout', reason });
    } else if (machine.translationWork > TRANSLATION.always + options.timeout * TRANSLATION.perSecond) {
      const reason = `timed out on code that is always new, as when a program runs through its data or keeps rewriting itself: ${await machine.describeActivity()}. Raise --timeout if that is meant.`;
      this.end({ outcome: 'timeout', reason });
    }
    return event;
  }

  show(bytes: Uint8Array): void {
    if (bytes.length > 0) this.unsent.push(bytes);
  }

  /** Waits for the host, with the output sent first. An abort ends the wait and the session. */
  async waitFor<T>(promise: Promise<T>): Promise<T> {
    await this.flush();
    const { signal } = this.options;
    return new Promise((resolve, reject) => {
      const abort = (): void => reject(new Ended({ outcome: 'quit' }));
      if (signal?.aborted) abort();
      signal?.addEventListener('abort', abort);
      promise.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
    });
  }

  private async yieldToHost(): Promise<void> {
    await this.waitFor(new Promise((resolve) => setImmediate(resolve)));
    this.lastTurn = performance.now();
  }

  private async flush(): Promise<void> {
    if (this.unsent.length > 0) await this.options.onOutput(Buffer.concat(this.unsent.splice(0)));
  }
}

export const endingOf = ({ outcome, reason, status }: Halt): Ending => ({
  outcome,
  ...(reason !== undefined && { reason }),
  ...(status !== undefined && { status }),
});
