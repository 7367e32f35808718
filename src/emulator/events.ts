import type { Stateful } from './state.js';

/** Says how a machine stopped by itself. */
export interface Halt {
  /**
   * The outcome is `finished` if the guest powered off or its one program exited. It is `failed` if the guest powered
   * off with a failure code, or if that program was refused or killed.
   */
  readonly outcome: 'finished' | 'failed' | 'panic' | 'power-cut';
  readonly reason?: string;
  /** What the program gave to exit, on a target where exit takes a status. */
  readonly status?: number;
}

/**
 * A notice tells the user something that the guest would not say. Its text is made on demand, since that can be slow.
 */
export interface Notice {
  readonly kind: 'notice';
  readonly describe: () => string;
  readonly isTrace?: boolean;
}

/** Says why a machine's `run` returned. */
export type MachineEvent =
  /** The time asked for has come, or the machine has compiled so much that the host should get to run. */
  | { readonly kind: 'time' }
  /** The machine need not run before `until`, which is infinite if only input can wake it. */
  | { readonly kind: 'idle'; readonly until: number }
  /**
   * A debugger holds the machine. The host shows the output so far and then calls `wait`, which ends within a moment.
   */
  | { readonly kind: 'pause'; readonly wait: () => Promise<void> }
  | Notice
  | ({ readonly kind: 'halt' } & Halt);

type SavedNotice = Omit<Notice, 'describe'> & { readonly text: string };

/** Holds the events that `run` has yet to return, oldest first. */
export class EventQueue<Event extends { readonly kind: string }> implements Stateful {
  readonly savedFields = ['savedEvents', 'noticed'];
  /** @unsaved A snapshot holds `savedEvents` instead. */
  private pending: (Event | Notice)[] = [];
  private readonly noticed = new Set<string>();

  get isEmpty(): boolean {
    return this.pending.length === 0;
  }

  push(event: Event | Notice): void {
    this.pending.push(event);
  }

  shift(): Event | Notice | undefined {
    return this.pending.shift();
  }

  /** Queues a notice, unless one with the same text has been queued before. */
  noticeOnce(text: string): void {
    if (!this.noticed.has(text)) this.push({ kind: 'notice', describe: () => text });
    this.noticed.add(text);
  }

  /** A notice is saved with its text, because its function may read a machine that has since moved on. */
  private get savedEvents(): (Event | SavedNotice)[] {
    return this.pending.map((event) =>
      'describe' in event ? { kind: 'notice', text: event.describe(), isTrace: event.isTrace } : event,
    );
  }

  private set savedEvents(events: (Event | SavedNotice)[]) {
    this.pending = events.map((event) =>
      'text' in event ? { kind: 'notice', describe: () => event.text, isTrace: event.isTrace } : event,
    );
  }
}
