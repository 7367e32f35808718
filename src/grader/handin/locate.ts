// Finds the work that an assignment asks for among all that was handed in.
import { createHash } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { inScratch } from '../../host/scratch.js';
import { readCourseTree } from '../../toolchain/course-tree.js';
import { MAX_SCRIPT_BYTES } from '../../toolchain/makefile-text.js';
import { isCSource } from '../../toolchain/sources.js';
import { type FileTree, folderOf, foldersAbove, inFolder, isBelow, subtree } from './file-tree.js';
import { headOf } from './member.js';
import { HEAD_BYTES, isSourceName, textOf } from './sniff.js';
import { readFailure, UnreadableError } from './unreadable.js';
import { standsFor } from './variants.js';

/** What the assignment expects to find in a hand-in. */
export interface Wanted {
  /** The paths of the C files that are asked for, or else of those that the tests' commands might come from. */
  readonly programs: readonly string[];
  /** Whether the assignment lists `programs`, so that each of them must be there. */
  readonly areListed: boolean;
  readonly mayBeTree: boolean;
  /** The paths that the staff's files take in the student's folder. */
  readonly replaced: readonly string[];
}

export interface Work {
  /** The folder of the hand-in that is built. */
  readonly top: string;
  readonly isTree?: boolean;
  /** Files that are built under another path: each key is a path from `top`, and its value one in the hand-in. */
  readonly moves: Map<string, string>;
  /** Whether there is no need to look inside more archives. */
  readonly isComplete: boolean;
  readonly notes: string[];
}

/** A folder with one of these words in its name seldom holds the work, so other folders are preferred to it. */
const UNLIKELY_NAME =
  /^\.|(?<![a-z])(old|bak|backups?|orig|original|starter|skeleton|template|examples?|samples?|tests?|docs?)(?![a-z])/i;
export const unlikelyNameCount = (folder: string): number =>
  folder.split('/').filter((name) => UNLIKELY_NAME.test(name)).length;

export function least<T>(items: readonly T[], measure: (item: T) => number): T[] {
  const measures = items.map(measure);
  const smallest = measures.reduce((a, b) => Math.min(a, b), Infinity);
  return items.filter((_, i) => measures[i] === smallest);
}

/** Keeps the folders that lie inside no other, and have the fewest unlikely names in their paths. */
function likeliest(folders: Iterable<string>): string[] {
  const all = new Set(folders);
  const outermost = [...all].filter((folder) => !foldersAbove(folder).some((above) => all.has(above)));
  return least(outermost.sort(), unlikelyNameCount);
}

const shown = (folder: string): string => (folder === '' ? 'the top folder' : folder);

/** Returns the first of several paths, provided that the `sources` of all of them are the same. */
async function sole(paths: string[], what: string, sources: (path: string) => FileTree): Promise<string> {
  let first: string | undefined;
  for (const path of paths.length > 1 ? paths : []) {
    const hash = createHash('sha256');
    for (const [name, file] of [...sources(path)].sort(([a], [b]) => (a < b ? -1 : 1))) {
      hash.update(`\0${name}\0${file.size}\0`);
      hash.update(await headOf(file, MAX_SCRIPT_BYTES).catch((error) => Promise.reject(readFailure(path, error))));
    }
    const digest = hash.digest('hex');
    if (digest !== (first ??= digest)) {
      throw new UnreadableError(
        `${shown(paths[0])} and ${shown(path)} differ, and either could be ${what}`,
        'Remove the one that is not meant.',
      );
    }
  }
  return paths[0];
}

const soleFile = (tree: FileTree, paths: string[], what: string): Promise<string> =>
  sole(paths, what, (path) => new Map([...tree].filter(([each]) => each === path).map(([, file]) => ['', file])));

/** Finds the work in a hand-in. Returns undefined if it has neither a course tree nor any of the programs. */
export async function locate(tree: FileTree, wanted: Wanted): Promise<Work | undefined> {
  const roots = wanted.mayBeTree ? await courseTrees(tree, wanted) : [];
  if (roots.length === 0) return findPrograms(tree, wanted);
  const sources = (root: string): FileTree => new Map([...subtree(tree, root)].filter(([path]) => isSourceName(path)));
  const top = await sole(likeliest(roots), 'the tree to grade', sources);
  // A program that the tests run, which lies beside the tree and not in it, is the work. The tree is only a copy.
  const inside = new Set([...sources(top).keys()].map((path) => posix.basename(path)));
  const isBeside = (path: string): boolean => foldersAbove(top).some((folder) => tree.has(inFolder(folder, path)));
  if (wanted.programs.some((path) => !inside.has(path) && isBeside(path))) return findPrograms(tree, wanted);
  const other = roots.find((root) => root !== top && !isBelow(root, top));
  const notes = other === undefined ? [] : [`the tree in ${shown(top)} is graded, and not the one in ${other}.`];
  return { top, isTree: true, moves: new Map(), isComplete: unlikelyNameCount(top) === 0, notes };
}

async function courseTrees(tree: FileTree, { replaced }: Wanted): Promise<string[]> {
  const isMakefile = (path: string): boolean => /(^|\/)(GNUm|m|M)akefile$/.test(path);
  const roots: string[] = [];
  for (const [path, file] of tree) {
    // A student need not hand in a Makefile that the staff replace. Every version of xv6 has a proc.c.
    const kernel = replaced.some(isMakefile) ? /(^|\/)(kernel\/)?proc\.c$/.exec(path) : null;
    if (kernel) roots.push(path.slice(0, kernel.index));
    if (!isMakefile(path)) continue;
    const text = await headOf(file, MAX_SCRIPT_BYTES).catch((error) => Promise.reject(readFailure(path, error)));
    const buildsKernel = await inScratch(async (folder) => {
      await writeFile(join(folder, 'Makefile'), text);
      return (await readCourseTree(folder)) !== undefined;
    });
    if (buildsKernel) roots.push(folderOf(path));
  }
  return roots;
}

interface Match {
  readonly program: string;
  readonly path: string;
  /** The folder that, taken as the top, would put the file at the expected path; or else the file's own folder. */
  readonly root: string;
}

async function findPrograms(tree: FileTree, { programs, areListed, replaced }: Wanted): Promise<Work | undefined> {
  const own = programs.filter((program) => !replaced.includes(program));
  const names = programs.map((program) => posix.basename(program));
  const matches = [...tree.keys()].flatMap((path): Match[] => {
    const name = standsFor(posix.basename(path), names);
    const namesakes = own.filter((program) => posix.basename(program) === name);
    const placed = namesakes.filter((program) => `/${folderOf(path)}/`.endsWith(`/${folderOf(program)}/`));
    if (placed.length === 0) return namesakes.map((program) => ({ program, path, root: folderOf(path) }));
    return placed.map((program) => ({ program, path, root: foldersAbove(path)[program.split('/').length - 1] }));
  });
  if (matches.length === 0) return undefined;

  const programsAt = (root: string): Set<string> =>
    new Set(matches.filter((match) => match.root === root).map(({ program }) => program));
  const tops = least(likeliest(matches.map(({ root }) => root)), (root) => -programsAt(root).size);
  const [top] = tops;
  const [moves, notes] = [new Map<string, string>(), [] as string[]];
  let found = 0;
  for (const program of own) {
    const all = matches.filter((match) => match.program === program);
    const near = all.filter(({ root }) => tops.includes(root));
    // Programs may each have a folder of their own. A guess from the tests' commands is too weak to follow so far.
    const far = all.filter(({ root }) => areListed && unlikelyNameCount(root) <= unlikelyNameCount(top));
    const roots = likeliest((near.length > 0 ? near : far).map(({ root }) => root));
    const paths = roots.flatMap((root) => {
      const here = all.filter((match) => match.root === root).map(({ path }) => path);
      return least(here, (path) => Number(posix.basename(path) !== posix.basename(program)));
    });
    if (paths.length === 0) continue;
    found++;
    const path = await soleFile(tree, paths, program);
    if (path !== inFolder(top, program)) moves.set(program, path);
    const other = all.find((match) => match.path !== path);
    if (other) notes.push(`${path} is graded, and not ${other.path}.`);
  }
  return { top, moves, isComplete: unlikelyNameCount(top) === 0 && (!areListed || found === own.length), notes };
}

/** Guesses the top folder of a hand-in that has sources, but none of those that were looked for. */
export function topOfSources(sources: readonly string[], { replaced }: Wanted): string {
  const programs = sources.filter(isCSource);
  const named = new Set(replaced.map((path) => path.split('/')[0]));
  // A folder that the staff's files go into lies directly below the top.
  const topOf = (path: string): string =>
    foldersAbove(path).findLast((folder) => named.has(path.slice(inFolder(folder, '').length).split('/')[0])) ??
    folderOf(path);
  const [first, ...others] = likeliest((programs.length > 0 ? programs : sources).map(topOf));
  return [first, ...foldersAbove(first)].find((folder) => others.every((other) => isBelow(other, folder))) ?? '';
}

const INCLUDE = /^[ \t]*#[ \t]*include[ \t]*"([^"/\\\n]+)"/gm;

/** Adds moves for the headers that the programs include, where those were renamed or lie beside a moved program. */
export async function moveHeaders(tree: FileTree, { top, moves }: Work, programs: readonly string[]): Promise<void> {
  const queue = new Set(programs);
  for (const path of queue) {
    const from = moves.get(path) ?? inFolder(top, path);
    const file = tree.get(from);
    const head = file && (await headOf(file, HEAD_BYTES).catch((error) => Promise.reject(readFailure(from, error))));
    const included = head ? [...textOf(head).matchAll(INCLUDE)].map(([, name]) => name) : [];
    const siblings = included.length > 0 ? [...tree.keys()].filter((each) => folderOf(each) === folderOf(from)) : [];
    for (const name of included) {
      const header = inFolder(folderOf(path), name);
      const variants = siblings.filter((each) => standsFor(posix.basename(each), included) === name);
      const best = least(variants, (each) => Number(posix.basename(each) !== name));
      if (best.length === 0) continue;
      const source = await soleFile(tree, best, name);
      const taken = moves.get(header) ?? (tree.has(inFolder(top, header)) ? inFolder(top, header) : undefined);
      if (taken === undefined) moves.set(header, source);
      else if (taken !== source) await soleFile(tree, [taken, source], name);
      queue.add(header);
    }
  }
}
