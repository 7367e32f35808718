// Turns an assignment's `suite` into tests, so that each of the suite's tests is a row like any other.
import { dirname, resolve } from 'node:path';
import { InputError } from '../../errors.js';
import { packedName, type StaffFile, type Test } from '../assignment.js';
import { networkOf } from '../network.js';
import type { Refuse } from '../parse.js';
import { type AssignmentFile, MAX_TESTS } from '../schema.js';
import { listGradelibTests } from './gradelib.js';
import { listOstepTests } from './ostep.js';
import { readSuite, type Suite } from './suite.js';

/** A test as its suite knows it. */
export interface SuiteTest {
  readonly name: string;
  /** The name by which the suite's runner selects the test, and reports on it. */
  readonly id: string;
  /** The suite's own points for the test, which the assignment may replace. */
  readonly points: number;
}

/** Reads the suite of the assignment at `path`, and lists its tests. `staffFiles` are those of `add` and `replace`. */
export async function loadSuite(
  entry: NonNullable<AssignmentFile['suite']>,
  { path, file, refuse }: { path: string; file: AssignmentFile; refuse: Refuse },
  staffFiles: readonly StaffFile[],
): Promise<{ suite: Suite; tests: Test[] }> {
  const { path: given, points } = typeof entry === 'string' ? { path: entry, points: undefined } : entry;
  if (file.kernel === 'builtin' || file.programs)
    throw refuse(['suite'], 'a suite runs on the kernel of a tree', 'Leave out "kernel" and "programs".');
  const atKey = (error: unknown): never => {
    throw error instanceof InputError ? refuse(['suite'], error.message, error.remedy) : error;
  };
  const suite = await readSuite(resolve(dirname(path), given.replaceAll('\\', '/'))).catch(atKey);
  const listed = await (suite.kind === 'ostep' ? listOstepTests : listGradelibTests)(suite).catch(atKey);
  if (listed.length === 0 || listed.length > MAX_TESTS)
    throw refuse(['suite'], `${given} has ${listed.length} tests`, `A suite must have from 1 to ${MAX_TESTS}.`);

  const clash = file.tests?.findIndex(({ name }) => listed.some((test) => test.name === name)) ?? -1;
  if (clash >= 0) throw refuse(['tests', clash, 'name'], 'the suite has a test of this name too', 'Rename this one.');
  const chosen = new Map(typeof points === 'object' ? Object.entries(points) : []);
  for (const key of chosen.keys()) {
    if (listed.some(({ id }) => id === key)) continue;
    const first = listed.slice(0, 10).map(({ id }) => JSON.stringify(id));
    throw refuse(['suite', 'points', key], `the suite has no test "${key}"`, `The first are ${first.join(', ')}.`);
  }

  // A staff file that the suite names counts as used by a visible test, so it is not withheld from the suite's build.
  const words = new Set(suite.text.match(/[\w.+-]+/g));
  const run = staffFiles.map((each) => packedName(each.path)).filter((name) => words.has(name));
  // No test of the file has this index, so the result is the assignment's own network.
  const network = networkOf(file, -1, dirname(path), refuse);
  const tests = listed.map((inSuite): Test => ({
    ...{ name: inSuite.name, run, match: [], reject: [], syscalls: [], visibility: 'visible', network, inSuite },
    points: typeof points === 'number' ? points : (chosen.get(inSuite.id) ?? inSuite.points),
  }));
  return { suite, tests };
}
