import { readdir } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { fromUtf8 } from '../bytes.js';
import { InputError } from '../errors.js';
import { reading } from '../host/file-errors.js';
import { makeFolder, readInput, sizeOfFile, writeAtomically } from '../host/files.js';
import { expandWildcards } from '../host/wildcards.js';
import { printable } from '../text.js';
import { writeClassResults } from './class-results.js';
import { FORMATS } from './format-names.js';
import { discard, type GradeReport, reportPath, SHARD_FILE, type ShardRecord } from './gradebook.js';

export interface MergeOptions {
  /** The folders that the shards wrote to. One folder may hold several shards. `*` and `?` are expanded. */
  folders: readonly string[];
  /** The folder for the results. Default: the input folder if there is just one, or else grades. */
  out?: string;
}

type Found = ShardRecord & { folder: string; path: string };

const MAX_FILE_BYTES = 256 * 2 ** 20;
const MAX_LISTED = 20;

/** Joins the shards of one grading into what a single run would have written. Every shard must be present. */
export async function merge(options: MergeOptions): Promise<GradeReport> {
  const folders = await expandWildcards(options.folders);
  const { out = folders.length === 1 ? folders[0] : 'grades' } = options;
  const shards: Found[] = [];
  for (const folder of new Map(folders.map((each) => [resolve(each), each])).values()) {
    for (const name of (await reading(folder, readdir(folder))).sort())
      if (SHARD_FILE.test(name)) shards.push(await readShard(folder, join(folder, name)));
  }
  checkComplete(shards.sort((a, b) => a.index - b.index));

  await makeFolder(join(out, 'reports'));
  for (const { folder, scores } of shards.filter(({ folder }) => resolve(folder) !== resolve(out))) {
    for (const { name, score } of scores) {
      await discard(out, name);
      for (const format of FORMATS) {
        const path = reportPath(folder, name, format);
        if ((format === 'json' && score !== undefined) || (await sizeOfFile(path)))
          await writeAtomically(reportPath(out, name, format), await readInput(path, MAX_FILE_BYTES));
      }
    }
  }
  // Submissions were dealt to the shards round-robin, so the first shard has the most.
  const scores = shards[0].scores.flatMap((_, row) => shards.flatMap((shard) => shard.scores[row] ?? []));
  return writeClassResults(out, { ...shards[0], scores });
}

async function readShard(folder: string, path: string): Promise<Found> {
  const text = fromUtf8(await readInput(path, MAX_FILE_BYTES));
  try {
    const record: ShardRecord = JSON.parse(text);
    const isNamed = basename(path) === `shard-${record.index}-of-${record.count}.json` && record.count < 1e6;
    if (isNamed && Array.isArray(record.tests) && record.scores.every(({ name }) => basename(name) === name))
      return { ...record, folder, path };
  } catch {
    // The error below covers invalid JSON too.
  }
  throw new InputError(`${printable(path)} is damaged`, 'Run that shard again; it resumes from its reports.');
}

function checkComplete(shards: Found[]): void {
  const [first] = shards;
  if (!first)
    throw new InputError('no shard has finished in those folders', 'Name the --out folders of xv6 grade --shard.');
  const pair = (one: Found, other: Found): string => printable(`${one.path} and ${other.path}`);
  const mismatched = shards.find(({ digest, count }) => digest !== first.digest || count !== first.count);
  if (mismatched) {
    throw new InputError(
      `${pair(first, mismatched)} are of different gradings`,
      'Give every shard the same xv6, assignment, submissions and N. Remove what an older grading left.',
    );
  }
  const twice = shards.findIndex(({ index }, i) => index === shards[i - 1]?.index);
  if (twice > 0) throw new InputError(`${pair(shards[twice - 1], shards[twice])} are the same shard`, 'Leave one out.');
  const present = new Set(shards.map(({ index }) => index));
  const missing = Array.from({ length: first.count }, (_, i) => i + 1).filter((index) => !present.has(index));
  if (missing.length > 0) {
    throw new InputError(
      `of ${first.count} shards, these have not finished: ${missing.slice(0, MAX_LISTED).join(', ')}`,
      `Run them, as in xv6 grade --shard ${missing[0]}/${first.count}, and name their folders.`,
    );
  }
}
