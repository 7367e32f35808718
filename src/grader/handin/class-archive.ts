// Recognises the download of a whole class, and takes one student's files out of it.
import { mkdir, readdir, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { Extractor } from './extractor.js';
import { readTree, writeTree } from './file-tree.js';
import { MAX_EXPANDED_BYTES, MAX_NESTING } from './limits.js';
import { keyOf, type LmsName, parseLmsName, type Student } from './lms-names.js';
import { folderMembers, headOf, hostMember, isLeftOut, type Member, namesOf } from './member.js';
import { ARCHIVE_ENDING, formatOf, isSourceName, TAR_BLOCK } from './sniff.js';
import { readFailure, UnreadableError } from './unreadable.js';

/** A file or a folder, on the host or in an archive. A folder is listed only when it is needed. */
export type Entry =
  | { readonly name: string; readonly file: Member }
  | {
      readonly name: string;
      readonly file?: undefined;
      entries(): Promise<Entry[]>;
      members(): Iterable<Member> | AsyncIterable<Member>;
    };

/** All that one student handed in. */
export interface Upload {
  readonly student: Student;
  readonly parts: (LmsName & { entry: Entry })[];
}

export interface ClassList {
  readonly uploads: Upload[];
  /** The names of the entries that are no student's. */
  readonly strays: string[];
}

/** How much may be expanded to list a class that is a compressed tar, or is inside another archive. */
const MAX_CLASS_BYTES = 4 * 2 ** 30;
/** A few sources beside at least this many times as many students are taken for the staff's. */
const STUDENTS_PER_STRAY = 4;

export async function hostEntry(path: string): Promise<Entry> {
  const name = basename(resolve(path));
  const stats = await stat(path).catch((error: unknown) => readFailure(name, error));
  if (stats instanceof Error) return { name, entries: async () => [], members: () => failing(stats) };
  if (!stats.isDirectory()) return { name, file: hostMember(path, name, stats) };
  return {
    name,
    members: () => folderMembers(path, isLeftOut),
    async entries(): Promise<Entry[]> {
      const names = (await readdir(path)).filter((each) => !isLeftOut(each)).sort();
      return Promise.all(names.map((each) => hostEntry(join(path, each))));
    },
  };
}

function failing(error: Error): never {
  throw error;
}

/** Presents the members of an archive as a folder called `name`. */
export function archiveEntry(name: string, members: readonly Member[]): Entry {
  async function entries(): Promise<Entry[]> {
    const files = new Map<string, Entry>();
    const folders = new Map<string, Member[]>();
    for (const member of members) {
      const [first, ...rest] = namesOf(member.path);
      if (first === undefined || isLeftOut(first)) continue;
      if (rest.length === 0 && member.kind !== 'folder') files.set(first, { name: first, file: member });
      else (folders.get(first) ?? folders.set(first, []).get(first))?.push({ ...member, path: rest.join('/') });
    }
    return [...files.values(), ...[...folders].map(([each, inside]) => archiveEntry(each, inside))];
  }
  return { name, entries, members: () => members };
}

/** Groups entries by the student that each one's name identifies. */
export function groupByStudent(entries: readonly Entry[]): ClassList {
  const uploads = new Map<string, Upload>();
  const strays: string[] = [];
  for (const entry of entries) {
    const parsed = parseLmsName(entry.name);
    if (!parsed) {
      strays.push(entry.name);
      continue;
    }
    const key = keyOf(parsed.student);
    const upload = uploads.get(key) ?? { student: parsed.student, parts: [] };
    upload.parts.push({ ...parsed, entry });
    // The work is late if any of its files is.
    uploads.set(key, parsed.student.isLate ? { ...upload, student: parsed.student } : upload);
  }
  return { uploads: [...uploads.values()], strays };
}

/**
 * Tells whether a list is the download of a class. A student's own `part_1_2_a.c` fits Canvas's pattern too, so Canvas
 * needs more evidence. `container` is the name of the folder or archive that holds the entries. A single student counts
 * as a class only if `isAlone`, which means that nothing else is being graded.
 */
export function isClass({ uploads, strays }: ClassList, container: string, isAlone: boolean): boolean {
  const outnumbers = (names: string[]): boolean => uploads.length > STUDENTS_PER_STRAY * names.length;
  if (!outnumbers(strays.filter(isSourceName)) || (uploads.length === 1 && !isAlone)) return false;
  if (uploads.some(({ student }) => student.platform === 'Moodle')) return true;

  // The files hw_1_2_ann.zip and hw_1_2_bob.zip are not two uploads of one student.
  const archives = uploads.map(({ parts }) => parts.filter(({ file }) => ARCHIVE_ENDING.test(file)));
  const names = new Set(uploads.map(({ student }) => student.name));
  const isRepeated = (parts: LmsName[]): boolean => new Set(parts.map(({ fileId }) => fileId)).size < parts.length;
  const parts = uploads.flatMap((upload) => upload.parts);
  const hasLongIds = parts.every(({ student, fileId = '100' }) => student.id.length > 2 && fileId.length > 2);
  if (uploads.length === 1 && archives[0].length > 1) return false;
  if (names.size === 1 && archives.some(isRepeated)) return false;
  if (/submissions/i.test(container)) return true;

  return (
    uploads.length > 1 &&
    (names.size > 1 ? parts.some(({ student }) => student.id.length > 1) : hasLongIds || names.has('anon')) &&
    parts.some(({ file }) => isSourceName(file) || ARCHIVE_ENDING.test(file)) &&
    outnumbers(strays.filter((name) => ARCHIVE_ENDING.test(name) || !name.includes('.')))
  );
}

/** Opens an archive on the way down to a class, or returns undefined to leave it closed. */
export type Opener = (file: Member, depth: number) => Promise<Member[] | undefined>;

/**
 * Listing a zip is quick. Other archives must be expanded to be listed, which every shard would do for every student,
 * so they are opened only if `isThorough`.
 */
export function classOpener(scratch: string, isThorough: boolean): Opener {
  const extractor = new Extractor(scratch, MAX_CLASS_BYTES);
  return async (file, depth) => {
    const isCheap = file.hostPath !== undefined && formatOf(await headOf(file, TAR_BLOCK)) === 'zip';
    return isCheap || isThorough ? extractor.open(file, depth === 0) : undefined;
  };
}

/** Looks for a class in `entry`, and in the one folder or archive that it wraps. */
export async function findClass(
  entry: Entry,
  open: Opener,
  isWanted: (list: ClassList, container: string) => boolean,
): Promise<ClassList | undefined> {
  let container = '';
  try {
    for (let depth = 0; depth <= 2 * MAX_NESTING; depth++) {
      container += `/${entry.name}`;
      if (entry.file) {
        const members = entry.file.kind === 'file' && (await open(entry.file, depth));
        if (!members) break;
        entry = archiveEntry(entry.name, members);
      }
      const entries: Entry[] = entry.file ? [] : await entry.entries();
      const list = groupByStudent(entries);
      if (isWanted(list, container)) return list;
      const inner = entries.filter(({ name, file }) => !file || ARCHIVE_ENDING.test(name) || entries.length === 1);
      if (inner.length !== 1 || entries.some(({ name }) => isSourceName(name))) break;
      [entry] = inner;
    }
  } catch (error) {
    // What cannot be listed is taken for one student's hand-in, whose report then tells why.
    const failure = readFailure(entry.name, error);
    if (!(failure instanceof UnreadableError)) throw failure;
  }
  return undefined;
}

/** Finds the upload that a label such as `submissions.zip/lovelaceada_1815` stands for. */
export async function findUpload(label: string, scratch: string): Promise<Upload | undefined> {
  const isMeant = ({ student }: Upload): boolean => keyOf(student) === basename(label).normalize('NFC');
  const isWanted = ({ uploads }: ClassList): boolean => uploads.some(isMeant);
  return (await findClass(await hostEntry(dirname(label)), classOpener(scratch, true), isWanted))?.uploads.find(
    isMeant,
  );
}

/** Copies one student's files, under the names that the student gave them, and returns the path of the hand-in. */
export async function expandUpload({ student, parts }: Upload, scratch: string): Promise<string> {
  async function* members(): AsyncGenerator<Member> {
    const taken = new Set<string>();
    for (const [i, { entry, file }] of parts.entries()) {
      // Two uploads may have one name, and neither may hide the other.
      const path = taken.has(file) ? file.replace(/(\.[^]*)?$/, ` (${i})$1`) : file;
      if (file !== '') taken.add(file);
      if (entry.file) yield { ...entry.file, path: path || entry.name };
      else for await (const member of entry.members()) yield { ...member, path: `${path}/${member.path}` };
    }
  }
  const folder = join(scratch, 'upload');
  try {
    const tree = await readTree(members(), []);
    await mkdir(folder);
    await writeTree(tree, folder, '', MAX_EXPANDED_BYTES);
    const [first] = tree.keys();
    return tree.size === 1 && !first.includes('/') ? join(folder, first) : folder;
  } catch (error) {
    throw readFailure(keyOf(student), error);
  }
}
