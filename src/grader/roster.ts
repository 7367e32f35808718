// The names of submissions, and which shard has each.
import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { InputError } from '../errors.js';
import { reading } from '../host/files.js';
import { printable } from '../text.js';

export interface Entrant {
  /** Unique, and fit to name a file. */
  readonly name: string;
  readonly path: string;
}

export interface Shard {
  /** From 1. */
  readonly index: number;
  readonly count: number;
}

const ARCHIVE_ENDING = /(?<=.)\.(zip|tar\.gz|tgz|tar)$/i;
const MAX_NAME_BYTES = 200;

/** A name is what tells a path from the others: alice for in/alice.zip, and for in/alice/lab.zip. The order is the names'. */
export async function makeRoster(given: readonly string[]): Promise<Entrant[]> {
  const paths = [...new Map(given.map((path) => [resolve(path), path])).values()];
  if (paths.length === 0)
    throw new InputError('there is no submission to grade', 'Name folders, zip files or tar.gz files.');
  for (const path of paths) await reading(path, stat(path));

  const parts = paths.map((path) => resolve(path).split(/[\\/]/));
  const trim = (at: 0 | -1): void => {
    const isShared = (each: string[]): boolean => each.length > 1 && stem(each.at(at)) === stem(parts[0].at(at));
    while (parts.every(isShared)) for (const each of parts) each.splice(at, 1);
  };
  trim(0);
  trim(-1);
  const stems = parts.map((each) => fileName(stem(each.join('_'))));
  // Some hosts take Alice and alice for one file.
  const uses = new Map<string, number>();
  for (const name of stems) uses.set(name.toLowerCase(), (uses.get(name.toLowerCase()) ?? 0) + 1);
  const entrants = paths.map((path, i) => ({
    path,
    name: uses.get(stems[i].toLowerCase()) === 1 ? stems[i] : fileName(parts[i].join('_')),
  }));
  entrants.sort(
    (a, b) =>
      Buffer.compare(Buffer.from(a.name), Buffer.from(b.name)) ||
      Buffer.compare(Buffer.from(a.path), Buffer.from(b.path)),
  );

  const taken = new Set<string>();
  return entrants.map(({ path, name: wanted }) => {
    let name = wanted;
    for (let n = 2; taken.has(name.toLowerCase()); n++) name = `${wanted}~${n}`;
    taken.add(name.toLowerCase());
    return { name, path };
  });
}

const stem = (name = ''): string => name.replace(ARCHIVE_ENDING, '');

const fileName = (name: string): string =>
  Buffer.from(name.replace(/^\.|[\p{Cc}<>:"|?*]/gu, '_') || '_')
    .subarray(0, MAX_NAME_BYTES)
    .toString();

export function parseShard(text: string): Shard {
  const [, index, count] = (/^(\d{1,6})\/(\d{1,6})$/.exec(text) ?? []).map(Number);
  if (index >= 1 && index <= count) return { index, count };
  throw new InputError(`--shard cannot be "${printable(text)}"`, 'Give I/N with I from 1 to N, as in 2/4.');
}

export const shareOf = <T>(all: readonly T[], { index, count }: Shard): T[] =>
  all.filter((_, i) => i % count === index - 1);
