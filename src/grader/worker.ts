// The entry point of each thread of the pool.
import runTrial, { type Trial } from './trial.js';
import type { TrialOutcome } from './verdict.js';

export default function work(trial: Trial): Promise<TrialOutcome> {
  // Under a limit on memory the command line exposes gc, because the last guest's memory must be freed first.
  globalThis.gc?.();
  return runTrial(trial);
}
