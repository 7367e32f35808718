// Represents a hand-in as a map from safe paths to plain files. Links become copies, so no path can lead outside.
import { createHash } from 'node:crypto';
import { mkdir, open } from 'node:fs/promises';
import { dirname, join, posix } from 'node:path';
import { grouped } from '../../text.js';
import { inMebibytes, MAX_FILES, MAX_FOLDER_DEPTH } from './limits.js';
import { isLeftOut, type Member, namesOf } from './member.js';
import { readFailure, overLimit, UnreadableError } from './unreadable.js';

export type FileTree = Map<string, Member>;

/** Linux also gives up on a path after this many symbolic links. */
const MAX_LINK_HOPS = 40;

/** Returns the folder that holds a path. The top folder is the empty string. */
export const folderOf = (path: string): string => path.slice(0, Math.max(0, path.lastIndexOf('/')));
export const inFolder = (folder: string, path: string): string => (folder === '' ? path : `${folder}/${path}`);
export const isBelow = (path: string, folder: string): boolean =>
  folder === '' ? path !== '' : path.startsWith(`${folder}/`);

/** Returns the folders above a path, from the nearest to the top. */
export const foldersAbove = (path: string): string[] =>
  path === '' ? [] : [folderOf(path), ...foldersAbove(folderOf(path))];

export function addFile(tree: FileTree, path: string, file: Member): void {
  if (tree.set(path, file).size > MAX_FILES) throw overLimit(`it has more than ${grouped(MAX_FILES)} files`);
}

/** Drops what is left out, and resolves links. Of two members with one path, the later one counts, as in tar. */
export async function readTree(members: Iterable<Member> | AsyncIterable<Member>, notes: string[]): Promise<FileTree> {
  const tree: FileTree = new Map();
  for await (const member of members) {
    const names = namesOf(member.path);
    if (names.includes('..'))
      throw new UnreadableError(`${member.path} would lie outside its folder`, 'Make the archive inside the folder.');
    const path = names.join('/');
    if (path === '' || isLeftOut(path)) continue;
    if (names.length > MAX_FOLDER_DEPTH)
      throw new UnreadableError(`its folders are nested more than ${MAX_FOLDER_DEPTH} deep`, 'Flatten them.');
    if (member.kind !== 'folder') addFile(tree, path, member);
  }
  const others = new Map([...tree].filter(([, { kind }]) => kind !== 'file'));
  for (const path of others.keys()) tree.delete(path);
  const folders = new Set([...tree.keys()].flatMap(foldersAbove));
  const clash = [...tree.keys()].find((path) => folders.has(path));
  if (clash) throw new UnreadableError(`${clash} is both a file and a folder`);

  const targets = [...others.keys()].map((path) => ({
    path,
    to: folders.has(path) ? undefined : follow(path, others),
  }));
  const [copied, dropped]: string[][] = [[], []];
  // Links to files come first, so that the copy of a folder includes those that it holds.
  const isToFolder = ({ to }: { to?: string }): number => Number(to !== undefined && folders.has(to));
  for (const { path, to } of targets.sort((a, b) => isToFolder(a) - isToFolder(b))) {
    const isUsable = to !== undefined && !foldersAbove(path).some((folder) => tree.has(folder));
    const files = !isUsable ? [] : folders.has(to) ? [...subtree(tree, to)] : tree.has(to) ? [['', tree.get(to)]] : [];
    for (const [below, file] of files as [string, Member][]) addFile(tree, posix.join(path, below), file);
    (files.length > 0 ? copied : dropped).push(path);
  }
  if (copied.length > 0) notes.push(`links are replaced by copies of what they lead to, such as ${copied[0]}.`);
  if (dropped.length > 0) notes.push(`links and special files are left out, such as ${dropped[0]}.`);
  return tree;
}

/** Returns where a path leads, or undefined if it leaves the tree, loops or meets a special file. */
function follow(path: string, others: FileTree): string | undefined {
  const [reached, ahead]: string[][] = [[], path.split('/')];
  for (let hops = 0, name = ahead.shift(); name !== undefined; name = ahead.shift()) {
    if (name === '..') {
      if (reached.pop() === undefined) return undefined;
      continue;
    }
    const link = others.get([...reached, name].join('/'));
    if (!link) {
      if (reached.push(name) > MAX_FOLDER_DEPTH) return undefined;
      continue;
    }
    const { kind, target } = link;
    if (kind !== 'symlink' || !target || /^([\\/]|[a-z]:)/i.test(target) || ++hops > MAX_LINK_HOPS) return undefined;
    ahead.unshift(...namesOf(target));
  }
  return reached.join('/');
}

/** Returns the files below a folder, with paths relative to that folder. */
export function subtree(tree: FileTree, folder: string): FileTree {
  const below = [...tree].filter(([path]) => isBelow(path, folder));
  return new Map(below.map(([path, file]) => [path.slice(inFolder(folder, '').length), file]));
}

/** Writes the files below `top` inside the folder `into`, and returns a digest of their paths and contents. */
export async function writeTree(tree: FileTree, into: string, top: string, maxBytes: number): Promise<string> {
  const digest = createHash('sha256');
  if ([...tree.values()].reduce((sum, { size }) => sum + size, 0) > maxBytes)
    throw overLimit(`it holds more than ${inMebibytes(maxBytes)}`);
  let bytes = 0;
  for (const [below, member] of tree) {
    const path = inFolder(top, below);
    digest.update(`\0${bytes}\0${path}\0${member.isRunnable}\0`);
    try {
      await mkdir(dirname(join(into, path)), { recursive: true });
      const file = await open(join(into, path), 'w', member.isRunnable ? 0o755 : 0o644);
      try {
        for await (const chunk of member.contents()) {
          if ((bytes += chunk.length) > maxBytes) throw overLimit(`it holds more than ${inMebibytes(maxBytes)}`);
          digest.update(chunk);
          await file.writeFile(chunk);
        }
      } finally {
        await file.close();
      }
    } catch (error) {
      throw readFailure(path, error);
    }
  }
  return digest.digest('hex');
}
