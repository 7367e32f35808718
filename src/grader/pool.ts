import { availableParallelism } from 'node:os';
import { HostError, InputError } from '../errors.js';
import type { TrialResult } from './report.js';
import type { Trial } from './trial.js';

export interface Pool {
  readonly size: number;
  run(trial: Trial): Promise<TrialResult>;
}

/** This file is two folders deep in the package, both as compiled and as bundled. */
const WORKER = new URL('../grader/trial.js', import.meta.url).href;
const MAX_JOBS = 1024;

export function countJobs(jobs = availableParallelism()): number {
  if (Number.isInteger(jobs) && jobs >= 1 && jobs <= MAX_JOBS) return jobs;
  throw new InputError(`--jobs cannot be ${jobs}`, `Give 1 to ${MAX_JOBS}.`);
}

/** Has threads that run guests, for as long as `work` takes. An abort ends the guests, and rejects with its reason. */
export async function withPool<T>(
  size: number,
  signal: AbortSignal | undefined,
  work: (pool: Pool) => Promise<T>,
): Promise<T> {
  const { Tinypool } = await import('tinypool');
  // The caller's own flags, such as --input-type, may be refused in a thread.
  const threads = new Tinypool({ filename: WORKER, minThreads: size, maxThreads: size, execArgv: [] });
  let ending: Promise<void> | undefined;
  const end = (): Promise<void> => (ending ??= threads.destroy());
  const onAbort = (): void => void end();
  signal?.addEventListener('abort', onAbort);

  async function run(trial: Trial): Promise<TrialResult> {
    signal?.throwIfAborted();
    try {
      return await threads.run(trial);
    } catch (error) {
      signal?.throwIfAborted();
      // An error loses its class on the way from a thread.
      throw new HostError(
        `the test "${trial.test.name}" could not be run: ${(error as Error).message}`,
        "Check the host's free memory and disk, or lower --jobs.",
      );
    }
  }
  try {
    return await work({ size, run });
  } finally {
    signal?.removeEventListener('abort', onAbort);
    await end();
  }
}
