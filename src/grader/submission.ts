// Makes a private copy of a submission. The copy holds only plain files and folders, so no path in it can lead outside.
import { createHash } from 'node:crypto';
import { mkdir, rm, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { fileError } from '../host/file-errors.js';
import { inScratch } from '../host/scratch.js';
import { printable } from '../text.js';
import type { Assignment } from './assignment.js';
import { expandUpload, findUpload } from './handin/class-archive.js';
import { Extractor } from './handin/extractor.js';
import { writeTree } from './handin/file-tree.js';
import { MAX_EXPANDED_BYTES, MAX_WORK_BYTES } from './handin/limits.js';
import { folderMembers, hostMember, isLeftOut } from './handin/member.js';
import { type Found, Search } from './handin/search.js';
import { readFailure, UnreadableError } from './handin/unreadable.js';

export interface Submission extends Pick<Found, 'ignoredFiles'> {
  /** The top of the student's work in the copy. */
  readonly folder: string;
  /** A digest of its files' names and contents, and of the notes. */
  readonly digest: string;
  /** What was repaired, chosen or left out. */
  readonly notes: string[];
}

/**
 * Finds the work in the hand-in at `path`, and copies it into an empty folder. The path may also be the label of one
 * student in a class archive. If no work can be read, this throws an `UnreadableError`.
 */
export function unpack(path: string, into: string, assignment: Assignment): Promise<Submission> {
  return inScratch(async (scratch) => {
    const missing: NodeJS.ErrnoException | undefined = await stat(path).then(
      () => undefined,
      (error) => error,
    );
    if (missing && missing.code !== 'EACCES') {
      const upload = await findUpload(path, scratch);
      if (!upload) throw fileError('read', path, missing);
      return unpack(await expandUpload(upload, scratch), into, assignment);
    }
    const { top, files, notes, ignoredFiles } = await findWork(path, scratch, into, assignment);
    const ofFiles = await writeTree(files, into, top, MAX_WORK_BYTES);
    const digest =
      notes.length > 0
        ? createHash('sha256')
            .update([ofFiles, ...notes, ...(ignoredFiles ?? [])].join('\0'))
            .digest('hex')
        : ofFiles;
    return { folder: join(into, top), digest, notes: notes.map(printable), ignoredFiles };
  });
}

async function findWork(path: string, scratch: string, into: string, assignment: Assignment): Promise<Found> {
  const name = basename(resolve(path));
  const extractor = new Extractor(scratch, MAX_EXPANDED_BYTES);
  const search = assignment.starter
    ? new (await import('./starter/overlay.js')).Overlay(name, assignment, assignment.starter, extractor)
    : new Search(name, assignment, extractor);
  const isSkipped = (each: string): boolean => isLeftOut(each) || [into, scratch].includes(resolve(path, each));
  try {
    const stats = await stat(path);
    if (stats.isDirectory()) return await search.inMembers(folderMembers(path, isSkipped));
    if (!stats.isFile()) throw new UnreadableError(`${name} is neither a file nor a folder`);
    return await search.inFile(hostMember(path, name, stats));
  } catch (error) {
    const inside = relative(path, (error as NodeJS.ErrnoException).path ?? path);
    throw readFailure(inside === '' || inside.startsWith('..') ? name : inside, error);
  }
}

/** Puts a file in the copy, in place of whatever is in its way. */
export async function overwrite(folder: string, path: string, contents: Uint8Array | string): Promise<void> {
  const names = path.split('/');
  for (let depth = 1; depth <= names.length; depth++) {
    const place = join(folder, ...names.slice(0, depth));
    if (depth === names.length || (await stat(place).catch(() => undefined))?.isFile())
      await rm(place, { recursive: true, force: true });
  }
  try {
    await mkdir(dirname(join(folder, path)), { recursive: true });
    await writeFile(join(folder, path), contents, { mode: 0o755 });
  } catch (error) {
    throw fileError('write', join(folder, path), error);
  }
}
