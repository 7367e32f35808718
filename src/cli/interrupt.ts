import { constants } from 'node:os';
import { onStopSignal } from './relaunch.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Turns a signal into an abort of `work`, which can then stop what it started and remove its scratch folders. */
export async function interruptible(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
  const stop = new AbortController();
  for (const name of STOP_SIGNALS) onStopSignal(name, () => stop.abort(128 + constants.signals[name]));
  try {
    await work(stop.signal);
  } catch (error) {
    if (!stop.signal.aborted) throw error;
  }
  if (stop.signal.aborted) process.exitCode = stop.signal.reason;
}
