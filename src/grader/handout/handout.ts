import { lstat, readFile, realpath } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { InputError } from '../../errors.js';
import { isFolder, makeFolder, writeAtomically } from '../../host/files.js';
import { isWithin } from '../../host/paths.js';
import { counted, printable } from '../../text.js';
import { type Assignment, findAssignment, loadAssignment, staffFilesOf } from '../assignment.js';
import { folderMembers, isLeftOut } from '../handin/member.js';
import { bytesOf } from '../starter/contents.js';

export interface HandoutOptions {
  /** The assignment file, or its folder. */
  spec: string;
  /** The folder for the students' copy, which is created if need be. */
  out: string;
  /** Whether to overwrite the files in `out` that differ from the new ones. By default they are an error. */
  force?: boolean;
}

export interface HandoutReport {
  /** The files of the copy, by their paths from `out`. */
  files: string[];
  /** How many tests are in the copy, and how many were left out. */
  visibleTests: number;
  hiddenTests: number;
  /** What staff should know before they publish the copy. */
  warnings: string[];
}

/** Writes the students' copy of an assignment, in which `xv6 test` runs the visible tests. */
export async function handout({ spec, out, force = false }: HandoutOptions): Promise<HandoutReport> {
  const assignment = await loadAssignment(await findAssignment(spec));
  await checkApart(out, assignment);
  const { files, warnings } = await (await import('./contents.js')).contentsOf(assignment);

  const changed: string[] = [];
  for (const [path, file] of files) {
    if (!(await lstat(join(out, path)).catch(() => undefined))) continue;
    const old = await readFile(join(out, path)).catch(() => undefined);
    if (!old?.equals(await bytesOf(file))) changed.push(path);
  }
  if (changed.length > 0 && !force) {
    throw new InputError(
      `${printable(out)} already has ${counted(changed.length, 'file')} that would be overwritten, such as ${printable(changed[0])}`,
      'Name an empty folder, or add --force.',
    );
  }
  const others: string[] = [];
  for await (const { path, kind } of (await isFolder(out)) ? folderMembers(out, isLeftOut) : [])
    if (kind !== 'folder' && !files.has(path)) others.push(path);
  if (others.length > 0)
    warnings.push(
      `${out} also has ${counted(others.length, 'file')} from before, such as ${others[0]}. Check that none is secret.`,
    );

  for (const [path, file] of files) {
    await makeFolder(dirname(join(out, path)));
    await writeAtomically(join(out, path), await bytesOf(file), { mode: file.isRunnable ? 0o755 : 0o644 });
  }
  const visibleTests = assignment.tests.filter(({ visibility }) => visibility === 'visible').length;
  return {
    files: [...files.keys()].sort(),
    visibleTests,
    hiddenTests: assignment.tests.length - visibleTests,
    warnings: warnings.map(printable),
  };
}

/** Resolves the links in a path whose end need not exist yet. */
const realPlace = (path: string): Promise<string> =>
  realpath(path).catch(async () =>
    dirname(path) === path ? path : join(await realPlace(dirname(path)), basename(path)),
  );

/** Throws if writing to `out` could overwrite the staff's own files, or would change the starter. */
async function checkApart(out: string, assignment: Assignment): Promise<void> {
  const folder = await realPlace(resolve(out));
  const starter = assignment.starter?.path;
  const remedy = 'Give --out a folder of its own.';
  if (starter !== undefined && isWithin(folder, await realPlace(starter)))
    throw new InputError(`${printable(out)} lies inside the starter`, remedy);
  for (const path of [
    assignment.path,
    starter ?? [],
    assignment.suite?.path ?? [],
    ...staffFilesOf(assignment).map(({ source }) => source),
  ].flat())
    if (isWithin(await realPlace(resolve(path)), folder))
      throw new InputError(`${printable(out)} holds the staff's own ${printable(basename(path))}`, remedy);
}
