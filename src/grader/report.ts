// A report holds nothing of the host's clock or of a temporary path, so the same submission gives the same bytes.
import { readFileSync } from 'node:fs';
import type { TargetName } from '../targets/index.js';
import type { Visibility } from './schema.js';

export type Verdict =
  | 'passed'
  /** It finished, and the output, the status, the files or the system calls are not those asked for. */
  | 'wrong-output'
  /** It ran out of guest time, deadlocked, or would not stop printing. */
  | 'timeout'
  | 'killed'
  | 'panic'
  | 'build-error';

/** In all of its text, control bytes are spelled out. */
export interface TrialResult {
  verdict: Verdict;
  reason?: string;
  diff?: string;
  /** Of a test that failed: its first and last lines. */
  output?: string;
  notices?: string[];
  guestSeconds?: number;
}

export interface TestResult extends TrialResult {
  name: string;
  score: number;
  maxScore: number;
  visibility: Visibility;
  /** Those that were tried, up to the first that failed. The built-in kernel has none. */
  seeds: number[];
  /** The command that runs a failed test again. */
  replay?: string;
  /** How a visible test failed, if it did so only when the files of hidden tests were present. It is for staff alone. */
  hiddenDetails?: TrialResult;
}

export interface TestReport {
  assignment: string;
  submission: string;
  /** As in "xv6 0.1.0". */
  tool: string;
  /** These three are absent if the submission held nothing to build. */
  compiler?: string;
  target?: TargetName;
  kernel?: 'builtin' | 'tree';
  /** Whether every test passed. */
  passed: boolean;
  score: number;
  maxScore: number;
  buildErrors: string[];
  /** Warnings, and what was relaxed or left out. */
  notes: string[];
  tests: TestResult[];
}

export const toolVersion = (): string =>
  `xv6 ${JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')).version}`;

/** Without the dust that sums of tenths leave. */
export const sumOf = (points: readonly number[]): number =>
  Number(points.reduce((sum, each) => sum + each, 0).toFixed(6));
