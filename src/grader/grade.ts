import { createHash } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join, resolve, sep } from 'node:path';
import { InputError, Xv6Error } from '../errors.js';
import { makeFolder, writeAtomically } from '../host/files.js';
import { printable } from '../text.js';
import { findAssignment, loadAssignment } from './assignment.js';
import { type GraderOptions, withExamination } from './examination.js';
import type { Format } from './format-names.js';
import {
  discard,
  type GradeReport,
  readSaved,
  save,
  type Score,
  scoreOf,
  shardPath,
  type ShardRecord,
  tablePath,
  writeTable,
} from './gradebook.js';
import { countJobs } from './pool.js';
import { sumOf, toolVersion } from './report.js';
import { makeRoster, parseShard, shareOf } from './roster.js';
import { settled } from './run-test.js';

export interface Progress extends Score {
  done: number;
  total: number;
  maxScore: number;
  /** Its report was there from an earlier run, and nothing that decides it has changed. */
  resumed: boolean;
}

export interface GradeOptions extends GraderOptions {
  /** The assignment file. */
  spec: string;
  /** Folders, zip files and tar.gz files. */
  submissions: readonly string[];
  /** The folder for the reports and the table. Default: grades. */
  out?: string;
  /** As in "2/4": grade only the second of four shares. */
  shard?: string;
  /** The form of the report that each gets beside its JSON. Default: pretty. */
  format?: Format;
  /** How many submissions are worked on at once. Default: one for each core. */
  jobs?: number;
  onProgress?: (progress: Progress) => void;
}

/** Grades each submission that has no current report in `out`, and writes the table of all. */
export async function grade(options: GradeOptions): Promise<GradeReport> {
  const { out = 'grades', format = 'pretty', signal } = options;
  const shard = options.shard === undefined ? undefined : parseShard(options.shard);
  const jobs = countJobs(options.jobs);
  const assignment = await loadAssignment(await findAssignment(options.spec));
  // A second run of `xv6 grade xv6.yaml *` names these as well.
  const isOurs = (path: string): boolean => [out, assignment.path].some((own) => resolve(own) === resolve(path));
  const roster = await makeRoster(options.submissions.filter((path) => !isOurs(path)));
  const holder = roster.find(({ path }) => resolve(out).startsWith(resolve(path) + sep));
  if (holder)
    throw new InputError(`the reports would go inside the submission ${printable(holder.path)}`, 'Give another --out.');
  const share = shard ? shareOf(roster, shard) : roster;

  const { examine } = await import('./examine.js');
  await makeFolder(join(out, 'reports'));
  if (shard) await rm(shardPath(out, shard, 'json'), { force: true });

  const { tests } = assignment;
  const maxScore = sumOf(tests.map(({ points }) => points));
  const scores: Score[] = [];
  let done = 0;
  const privatePaths = [out, ...options.submissions];
  await withExamination(assignment, { ...options, tests, jobs, privatePaths }, (examination) => {
    const queue = share.entries();
    async function work(): Promise<void> {
      for (const [i, { name, path }] of queue) {
        const earlier = await readSaved(out, name);
        const result = await examine({ path, label: path }, examination, earlier).catch(asSetUpError);
        // An interruption may have reached a compiler too, whose failure then means nothing.
        signal?.throwIfAborted();
        if ('report' in result) await save(out, name, result, format === 'json' ? [] : [format]);
        else await discard(out, name);
        scores[i] = 'report' in result ? scoreOf(name, result.report) : { name, status: 'setup-error', error: result };
        options.onProgress?.({
          ...scores[i],
          maxScore,
          done: ++done,
          total: share.length,
          resumed: result === earlier,
        });
      }
    }
    return settled(Array.from({ length: jobs }, work));
  });

  const all = { maxScore, tests: tests.map(({ name }) => name), scores };
  if (!shard) return writeTable(tablePath(out), all);
  const shared = JSON.stringify([toolVersion(), assignment.digest, roster.map(({ name }) => name)]);
  const record: ShardRecord = { ...shard, digest: createHash('sha256').update(shared).digest('hex'), ...all };
  await writeAtomically(shardPath(out, shard, 'json'), `${JSON.stringify(record)}\n`);
  return writeTable(shardPath(out, shard, 'csv'), all);
}

/** Not even a bug of ours that one submission sets off may stop the others. */
function asSetUpError(error: unknown): NonNullable<Score['error']> {
  if (error instanceof Xv6Error) return { message: error.message, remedy: error.remedy, exitCode: error.exitCode };
  return {
    message: `internal error: ${String(error)}`,
    remedy: 'This is a bug in xv6. Please report it.',
    exitCode: 1,
  };
}
