// A private copy of a submission. It holds plain files and folders alone, so no path in it can lead outside.
import { createHash } from 'node:crypto';
import { mkdir, open, readdir, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { FailureError, InputError } from '../errors.js';
import { fileError, reading } from '../host/files.js';
import { grouped, printable } from '../text.js';
import { isCSource } from '../toolchain/sources.js';
import { archiveMembers, folderMembers, type Member, tooLarge } from './archives.js';
import { type Assignment, ASSIGNMENT_NAMES } from './assignment.js';

export interface Submission {
  /** The top of the student's work in the copy. */
  readonly folder: string;
  /** Of its files' names and contents. */
  readonly digest: string;
  readonly notes: string[];
}

const MAX_BYTES = 256 * 2 ** 20;
const MAX_MEMBERS = 20_000;
const MAX_DEPTH = 64;
/** Failures that are the host's, whatever was handed in. */
const HOST_CODES = ['ENOSPC', 'EDQUOT', 'EMFILE', 'ENFILE', 'ENOMEM', 'EIO', 'EACCES'];

/** What version control and desktops leave behind, and what a build makes again. */
export const isLeftOut = (path: string): boolean =>
  /(^|\/)(\.git|node_modules|__MACOSX)(\/|$)|(^|\/)(\.DS_Store|\._[^/]*|[^/]*\.[od]|(fs|xv6)\.img(\.bk)?)$/.test(path);

/** Copies or expands `path` into an empty folder. What is wrong with the submission itself is a `FailureError`. */
export async function unpack(path: string, into: string, assignment: Assignment): Promise<Submission> {
  const stats = await reading(path, stat(path));
  try {
    if (!stats.isDirectory() && !stats.isFile())
      throw new InputError('it is neither a file nor a folder', 'Hand it in again.');
    const isSkipped = (name: string): boolean => isLeftOut(name) || resolve(path, name) === into;
    const members = stats.isDirectory() ? folderMembers(path, isSkipped) : archiveMembers(path, MAX_BYTES);
    return { ...(await copy(members, into)), folder: await topOf(into, assignment) };
  } catch (error) {
    if (HOST_CODES.includes((error as NodeJS.ErrnoException).code ?? '')) throw fileError('unpack', path, error);
    const cause = (error as Error).message.replaceAll(`${into}/`, '');
    throw new FailureError(
      `the submission cannot be unpacked: ${printable(cause)}`,
      error instanceof InputError ? error.remedy : 'Hand it in again, as a whole zip or tar.gz.',
    );
  }
}

async function copy(members: AsyncIterable<Member>, into: string): Promise<Omit<Submission, 'folder'>> {
  const digest = createHash('sha256');
  const others: string[] = [];
  let [count, bytes] = [0, 0];
  for await (const member of members) {
    if (++count > MAX_MEMBERS)
      throw new InputError(`it has more than ${grouped(MAX_MEMBERS)} files`, 'Hand in the sources alone.');
    const names = member.path.split(/[\\/]/).filter((name) => name !== '' && name !== '.');
    if (names.includes('..') || /^[\\/]/.test(member.path))
      throw new InputError(`${member.path} would lie outside its folder`, 'Make the archive inside the folder.');
    if (names.length > MAX_DEPTH)
      throw new InputError(`its folders are nested more than ${MAX_DEPTH} deep`, 'Flatten them.');
    const path = names.join('/');
    if (path === '' || isLeftOut(path)) continue;
    if (member.kind === 'other') others.push(path);
    if (member.kind !== 'file') continue;

    digest.update(`\0${bytes}\0${path}\0${member.isRunnable}\0`);
    await mkdir(dirname(join(into, path)), { recursive: true });
    const file = await open(join(into, path), 'w', member.isRunnable ? 0o755 : 0o644);
    try {
      for await (const chunk of await member.contents()) {
        if ((bytes += chunk.length) > MAX_BYTES) throw tooLarge(MAX_BYTES);
        digest.update(chunk);
        await file.writeFile(chunk);
      }
    } finally {
      await file.close();
    }
  }
  const notes = others.length > 0 ? [`links and special files are left out, such as ${printable(others[0])}.`] : [];
  return { digest: digest.digest('hex'), notes };
}

/** Goes down for as long as there is one folder, and nothing to build beside it. */
async function topOf(folder: string, assignment: Assignment): Promise<string> {
  const { programs = [], replace } = assignment;
  const named = [...programs, ...replace.map(({ path }) => path)].map((path) => path.split('/')[0]);
  const entries = await readdir(folder, { withFileTypes: true });
  const folders = entries.filter((entry) => entry.isDirectory() && !entry.name.startsWith('.'));
  const isTop = entries.some(
    ({ name }) => isCSource(name) || /makefile$/i.test(name) || [...ASSIGNMENT_NAMES, ...named].includes(name),
  );
  return isTop || folders.length !== 1 ? folder : topOf(join(folder, folders[0].name), assignment);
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
