// Lists the submissions to grade, gives each a unique name, and divides them among shards.
import { stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { InputError } from '../errors.js';
import { fileError } from '../host/file-errors.js';
import { counted, printable } from '../text.js';
import {
  type ClassList,
  classOpener,
  findClass,
  groupByStudent,
  hostEntry,
  isClass,
  type Opener,
  type Upload,
} from './handin/class-archive.js';
import { keyOf, parseLmsName } from './handin/lms-names.js';

export interface RosterEntry {
  /** The submission's name, which is unique and is safe as a file name. */
  readonly name: string;
  /**
   * The hand-in's path. For a student in a class archive, it is the archive's path followed by the student's name and
   * id.
   */
  readonly path: string;
  /** The student's part of a class archive. */
  readonly upload?: Upload;
}

export interface RosterOptions {
  /** A folder that lasts as long as the roster is used. Without it, only a folder or a zip is searched for a class. */
  readonly scratch?: string;
  readonly onNotice?: (text: string) => void;
}

export interface Shard {
  /** The shard's number, counted from 1. */
  readonly index: number;
  readonly count: number;
}

/** These endings are not part of a submission's name. */
const ENDING = /(?<=.)\.(zip|tar(\.(gz|xz|bz2|zst))?|tgz|txz|tbz2?|tzst|7z|rar|patch|diff|bundle|c(\.gz)?)$/i;
const MAX_NAME_BYTES = 200;

/** Lists one entry for each path, or for each student if a path is the download of a class. They are sorted by name. */
export async function makeRoster(given: readonly string[], options: RosterOptions = {}): Promise<RosterEntry[]> {
  const paths = [...new Map(given.map((path) => [resolve(path), path])).values()];
  if (paths.length === 0) throw new InputError('there is no submission to grade', 'Name folders, archives or C files.');
  for (const path of paths) {
    // A hand-in that we may not look at gets a row of its own, and must not stop the others.
    await stat(path).catch((error) => error.code === 'EACCES' || Promise.reject(fileError('read', path, error)));
  }

  const { classes, others } = await findClasses(paths, options);
  const students = classes.flatMap(({ path, uploads }) =>
    uploads.map((upload) => ({
      path: join(path, keyOf(upload.student)),
      upload,
      short: upload.student.name === 'anon' ? keyOf(upload.student) : upload.student.name,
      long: keyOf(upload.student),
    })),
  );
  return named([...students, ...namesOfPaths(others)]);
}

async function findClasses(
  paths: readonly string[],
  { scratch, onNotice }: RosterOptions,
): Promise<{ classes: (ClassList & { path: string })[]; others: string[] }> {
  const classes: (ClassList & { path: string })[] = [];
  const rest = new Set(paths);
  // The files of a class may be named one by one, as by `submissions/*`.
  const uploads = paths.filter((path) => parseLmsName(basename(path)));
  for (const folder of new Set(uploads.map((path) => dirname(path)))) {
    const siblings = uploads.filter((path) => dirname(path) === folder).sort();
    const list = groupByStudent(await Promise.all(siblings.map(hostEntry)));
    if (!isClass(list, basename(resolve(folder)), true)) continue;
    classes.push({ ...list, path: folder });
    for (const path of siblings) rest.delete(path);
  }

  const isAlone = paths.length === 1;
  const open: Opener = classOpener(scratch ?? '', isAlone && scratch !== undefined);
  for (const path of rest) {
    const list = await findClass(await hostEntry(path), open, (each, container) => isClass(each, container, isAlone));
    if (!list) continue;
    classes.push({ ...list, path });
    rest.delete(path);
    const { length } = list.strays;
    if (length > 0)
      onNotice?.(
        printable(`${path} has ${counted(length, 'file')} of no student, such as ${list.strays[0]}: not graded.`),
      );
  }
  return { classes, others: [...rest] };
}

/** An entry before it is named. It gets the `short` name, unless another entry has the same one. */
type Unnamed = Omit<RosterEntry, 'name'> & { short: string; long: string };

/**
 * Names each path by the part in which it differs from the others: alice for in/alice.zip, and for in/alice/lab.zip.
 */
function namesOfPaths(paths: readonly string[]): Unnamed[] {
  const parts = paths.map((path) => resolve(path).split(/[\\/]/));
  const trim = (at: 0 | -1): void => {
    const isShared = (each: string[]): boolean => each.length > 1 && stem(each.at(at)) === stem(parts[0].at(at));
    while (parts.length > 0 && parts.every(isShared)) for (const each of parts) each.splice(at, 1);
  };
  trim(0);
  trim(-1);
  return paths.map((path, i) => ({ path, short: stem(parts[i].join('_')), long: parts[i].join('_') }));
}

function named(unnamed: readonly Unnamed[]): RosterEntry[] {
  // Some hosts take Alice and alice for one file.
  const folded = (name: string): string => fileName(name).toLowerCase();
  const uses = new Map<string, number>();
  for (const { short } of unnamed) uses.set(folded(short), (uses.get(folded(short)) ?? 0) + 1);
  const entries = unnamed.map(({ short, long, ...entry }) => ({
    ...entry,
    name: fileName(uses.get(folded(short)) === 1 ? short : long),
  }));
  entries.sort(
    (a, b) =>
      Buffer.compare(Buffer.from(a.name), Buffer.from(b.name)) ||
      Buffer.compare(Buffer.from(a.path), Buffer.from(b.path)),
  );

  const taken = new Set<string>();
  return entries.map((entry) => {
    let { name } = entry;
    for (let n = 2; taken.has(name.toLowerCase()); n++) name = `${entry.name}~${n}`;
    taken.add(name.toLowerCase());
    return { ...entry, name };
  });
}

const stem = (name = ''): string => name.replace(ENDING, '');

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
