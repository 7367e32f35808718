// One submission, from its path to its report.
import { createHash } from 'node:crypto';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { FailureError } from '../errors.js';
import { inScratch } from '../host/scratch.js';
import { getTarget } from '../targets/index.js';
import { readCourseTree } from '../toolchain/course-tree.js';
import { type Assignment, packedName, type Test } from './assignment.js';
import type { Builder, Built, HostFacts } from './builder.js';
import { commandNames } from './checks.js';
import type { Pool } from './pool.js';
import { programBuilder } from './program-builder.js';
import { sumOf, type TestReport, type TestResult, toolVersion, type TrialResult } from './report.js';
import { overwrite, unpack } from './submission.js';
import { treeBuilder } from './tree-builder.js';
import { visibleLog } from './visible.js';

export interface Examination {
  readonly assignment: Assignment;
  /** Those of the assignment's tests that are to run. */
  readonly tests: readonly Test[];
  readonly host: HostFacts;
  readonly pool: Pool;
  /** The one seed to try. */
  readonly seed?: number;
  readonly signal?: AbortSignal;
}

/** One student's work. */
export interface HandIn {
  /** Where it is read from, which may be a scratch folder. */
  readonly path: string;
  /** What its report and replay commands call it. It is the same in every run. */
  readonly label: string;
}

export interface Examined {
  readonly report: TestReport;
  /** Of all that decides the report. Absent if that is not known. */
  readonly fingerprint?: string;
}

const MAX_NOTES = 20;

/** What is wrong with the submission is in its report. A fault in the set-up rejects, and so gives no score. */
export function examine({ path, label }: HandIn, examination: Examination, earlier?: Examined): Promise<Examined> {
  const { assignment, tests } = examination;
  return inScratch(async (scratch) => {
    let [builder, fingerprint]: [Builder?, string?] = [];
    let built: Built;
    const notes: string[] = [];
    try {
      await mkdir(join(scratch, 'work'));
      const submission = await unpack(path, join(scratch, 'work'), assignment);
      notes.push(...submission.notes);
      builder = await chooseBuilder(submission.folder, join(scratch, 'fs.img'), examination);
      const inputs = [toolVersion(), builder.compiler, assignment.digest, assignment.path, submission.digest, label];
      fingerprint = createHash('sha256').update(JSON.stringify(inputs)).digest('hex');
      if (earlier?.fingerprint === fingerprint) return earlier;
      notes.push(...checkFit(builder, examination));
      built = await builder.build();
    } catch (error) {
      if (!(error instanceof FailureError)) throw error;
      built = { broken: [], errors: [`${error.message}\n${error.remedy}`], notes: [] };
      // Only a build's time limit depends on the host's load. Such a submission gets another try.
      if (/within [\d.]+ seconds$/.test(error.message)) fingerprint = undefined;
    }
    examination.signal?.throwIfAborted();

    const results = await settled(
      tests.map(async (test) => scored(test, await runTest(test, built, builder, examination), label, examination)),
    );
    const report: TestReport = {
      assignment: assignment.name,
      submission: label,
      tool: toolVersion(),
      ...(builder && { compiler: builder.compiler, target: builder.target.name, kernel: builder.kernel }),
      passed: results.every(({ verdict }) => verdict === 'passed'),
      score: sumOf(results.map(({ score }) => score)),
      maxScore: sumOf(results.map(({ maxScore }) => maxScore)),
      buildErrors: built.errors.map(visibleLog),
      notes: [...notes, ...built.notes].slice(0, MAX_NOTES).map(visibleLog),
      tests: results,
    };
    return { report, fingerprint };
  });
}

/** As `Promise.all`, but nothing is left running when it rejects. */
export async function settled<T>(promises: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(promises);
  return Promise.all(promises);
}

async function chooseBuilder(
  folder: string,
  image: string,
  { assignment, host, signal }: Examination,
): Promise<Builder> {
  for (const { path, bytes } of assignment.replace) await overwrite(folder, path, bytes);
  const tree = assignment.kernel === 'builtin' ? undefined : await readCourseTree(folder);
  if (!tree && assignment.kernel !== 'tree') return programBuilder(folder, image, assignment, host);
  const remedy = 'Hand in the whole tree that the course gave you.';
  if (!tree) throw new FailureError('there is no Makefile that builds a kernel', remedy);
  const { architecture } = getTarget(assignment.target ?? tree.target.name);
  if (architecture !== tree.target.architecture)
    throw new FailureError(`the tree is for ${tree.target.name}, and the assignment for ${assignment.target}`, remedy);
  return treeBuilder(tree, assignment, host, signal);
}

/** Refuses a test that could never pass on this kernel, and tells of keys that have no effect on it. */
function checkFit({ kernel, target }: Builder, { assignment, tests }: Examination): string[] {
  const known: readonly string[] = target.kernel.syscalls;
  for (const test of tests) {
    const at = ['tests', assignment.tests.indexOf(test)];
    if (kernel === 'builtin' && test.crashSweep) {
      throw assignment.refuse(
        [...at, 'crashSweep'],
        '"crashSweep" needs the kernel of a tree: the built-in one has no disk driver',
        'Set "kernel: tree".',
      );
    }
    const unknown = kernel === 'builtin' && test.syscalls.find((name) => !known.includes(name));
    if (unknown)
      throw assignment.refuse(
        [...at, 'syscalls'],
        `${target.name} has no system call "${unknown}"`,
        `It has ${known.join(', ')}.`,
      );
  }
  const isVaried = tests.some(({ cpus = 1, seeds = 1 }) => cpus > 1 || seeds > 1);
  return kernel === 'builtin' && isVaried
    ? ['the built-in kernel has one CPU and one schedule, so "cpus" and "seeds" change nothing.']
    : [];
}

type Tried = TrialResult & { seeds: number[] };

async function runTest(
  test: Test,
  built: Built,
  builder: Builder | undefined,
  { pool, seed }: Examination,
): Promise<Tried> {
  const { image, kernel } = built;
  if (!image || !builder) return { verdict: 'build-error', reason: 'the submission did not build', seeds: [] };
  const blame = (names: string[]): Tried | undefined => {
    const name = names.find((each) => built.broken.includes(each));
    return name === undefined
      ? undefined
      : { verdict: 'build-error', reason: visibleLog(`${name} did not build`), seeds: [] };
  };
  const trial = { test, image, target: builder.target.name };
  if (!kernel) {
    const result = blame(commandNames(test)) ?? { ...(await pool.run(trial)), seeds: [] };
    // A command may start a program that it names as an argument, and a script one that it does not name at all.
    const mentioned = [...test.run, result.output ?? ''].flatMap((text) => text.split(/[\s|;&()]+/)).map(packedName);
    return (result.verdict === 'wrong-output' && blame(mentioned)) || result;
  }

  const seeds = seed === undefined ? Array.from({ length: test.seeds ?? 1 }, (_, i) => i) : [seed];
  const results: TrialResult[] = [];
  const firstFailure = (): number => results.findIndex(({ verdict }) => verdict !== 'passed');
  while (results.length < seeds.length && firstFailure() < 0) {
    const wave = seeds.slice(results.length, results.length + pool.size);
    results.push(
      ...(await settled(wave.map((each) => pool.run({ ...trial, kernel, cpus: test.cpus ?? built.cpus, seed: each })))),
    );
  }
  const last = firstFailure() < 0 ? seeds.length - 1 : firstFailure();
  return { ...results[last], seeds: seeds.slice(0, last + 1) };
}

function scored(test: Test, tried: Tried, path: string, { assignment, host }: Examination): TestResult {
  const { name, points, visibility } = test;
  const hasPassed = tried.verdict === 'passed';
  const replay = [
    ...['xv6', 'test', assignment.path.replace(/^-/, './-')],
    ...(path === '.' ? [] : flag('--dir', path)),
    ...flag('--filter', name),
    ...tried.seeds.slice(-1).flatMap((seed) => ['--seed', String(seed)]),
    ...(host.toolchain === undefined ? [] : flag('--toolchain', host.toolchain)),
    ...(visibility === 'visible' ? [] : ['--show-hidden']),
  ];
  return {
    name,
    score: hasPassed ? points : 0,
    maxScore: points,
    visibility,
    ...tried,
    ...(!hasPassed && { replay: replay.map(shellWord).join(' ') }),
  };
}

const flag = (name: string, value: string): string[] => (value.startsWith('-') ? [`${name}=${value}`] : [name, value]);

const shellWord = (word: string): string =>
  /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
