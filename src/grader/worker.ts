// The entry point of each thread of the pool.
import type { TrialResult } from './report.js';
import runTrial, { type Trial } from './trial.js';

export default function work(trial: Trial): Promise<TrialResult> {
  // Under a limit on memory the command line exposes gc, because the last guest's memory must be freed first.
  globalThis.gc?.();
  return runTrial(trial);
}
