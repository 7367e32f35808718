// Reads the tree that the course handed out.
import { createHash } from 'node:crypto';
import { stat } from 'node:fs/promises';
import { basename, dirname, resolve } from 'node:path';
import { InputError } from '../../errors.js';
import { reading } from '../../host/file-errors.js';
import { inScratch } from '../../host/scratch.js';
import { printable } from '../../text.js';
import { Extractor } from '../handin/extractor.js';
import { type FileTree, isBelow, readTree, subtree } from '../handin/file-tree.js';
import { inMebibytes, MAX_EXPANDED_BYTES, MAX_WORK_BYTES } from '../handin/limits.js';
import { locate } from '../handin/locate.js';
import { folderMembers, hostMember, isLeftOut, type Member } from '../handin/member.js';
import { isSourceName } from '../handin/sniff.js';
import { readFailure, UnreadableError } from '../handin/unreadable.js';
import type { Refuse } from '../parse.js';
import type { AssignmentFile } from '../schema.js';
import { bytesOf, memoryMember, readText } from './contents.js';
import { matcherOf } from './patterns.js';

export interface Starter {
  /** The absolute path of the folder or archive. */
  readonly path: string;
  /** The files, which are held in memory. */
  readonly files: FileTree;
  readonly digest: string;
  /** The patterns of the files that a student may change. Without them, a student may change any file. */
  readonly editable?: readonly string[];
  isEditable(path: string): boolean;
  /** Tells whether a build or a tool leaves such a file behind. A change to it is not worth a mention. */
  isGenerated(path: string): boolean;
}

const GENERATED =
  /\.(asm|sym|out|img|pyc|orig|rej|swp)$|~$|(^|\/)(_[^/.]+|kernel|mkfs|usys\.S|vectors\.S|initcode|entryother|boot(block|other)|\.gdbinit|tags|TAGS)$/;

/** Reads the starter of the assignment at `spec`. `replaced` has the paths that the staff's files take in the tree. */
export async function loadStarter(
  spec: string,
  { starter = '', editable: given, kernel, programs }: AssignmentFile,
  replaced: readonly string[],
  refuse: Refuse,
): Promise<Starter> {
  const path = resolve(dirname(spec), starter.replaceAll('\\', '/'));
  const mayBeTree = kernel !== 'builtin' && !programs;
  const files = await readFiles(path, mayBeTree, replaced).catch((error: unknown) => {
    if (!(error instanceof InputError)) throw error;
    const problem = error instanceof UnreadableError ? `the starter cannot be read: ${error.finding}` : error.message;
    throw refuse(['starter'], problem, 'Name a folder or an archive. Paths start at the folder of this file.');
  });
  const digest = createHash('sha256');
  for (const [name, file] of files)
    digest.update(`\0${name}\0${file.isRunnable}\0${file.size}\0`).update(await bytesOf(file));

  const editable = given === undefined ? undefined : [given].flat();
  const outside = editable?.findIndex((pattern) => /(^!?|\/)\.\.(\/|$)|\\\w/.test(pattern)) ?? -1;
  if (outside >= 0)
    throw refuse(['editable', outside], 'this is no path inside the starter', 'Give a pattern such as kernel/*.c.');
  // A list that starts with an exception allows all the rest.
  const isEditable = editable ? matcherOf([editable[0].startsWith('!') ? '*' : '', ...editable]) : () => true;
  const gitignore = files.get('.gitignore');
  const isIgnoredByGit = matcherOf(gitignore ? ((await readText(gitignore)).match(/^[^#\s].*\S/gm) ?? []) : []);
  return {
    path,
    files,
    digest: digest.digest('hex'),
    editable,
    isEditable,
    isGenerated(name) {
      // A .gitignore may match sources too, as "mkfs" does mkfs/mkfs.c. And usys.S is a source in some trees.
      if (files.has(name) && isSourceName(name)) return GENERATED.test(name) && isIgnoredByGit(name);
      return GENERATED.test(name) || (isIgnoredByGit(name) && !/\.[ch]$/.test(name));
    },
  };
}

/** Lists the members of the starter's folder or archive. Those of an archive last as long as `scratch` does. */
export async function membersAt(path: string, scratch: string): Promise<Member[] | AsyncIterable<Member>> {
  const stats = await reading(path, stat(path));
  if (stats.isDirectory()) return folderMembers(path, isLeftOut);
  const file = hostMember(path, basename(path), stats);
  const members = stats.isFile() && (await new Extractor(scratch, MAX_EXPANDED_BYTES).open(file, true));
  if (!members) throw new UnreadableError(`${printable(basename(path))} is neither a folder nor an archive`);
  return members;
}

const readFiles = (path: string, mayBeTree: boolean, replaced: readonly string[]): Promise<FileTree> =>
  inScratch(async (scratch) => {
    try {
      const members = await membersAt(path, scratch);
      const all = await readTree(members, []);
      if (all.size === 0) throw new UnreadableError('it holds no files');
      const tree = await locate(all, { programs: [], areListed: false, mayBeTree, replaced });
      const [wrapper] = [...all.keys()][0].split('/');
      const isWrapped = Array.isArray(members) && [...all.keys()].every((name) => isBelow(name, wrapper));
      const files: FileTree = new Map();
      let room = MAX_WORK_BYTES;
      const kept = [...subtree(all, tree?.top ?? (isWrapped ? wrapper : ''))];
      for (const [name, file] of kept.sort(([a], [b]) => (a < b ? -1 : 1))) {
        if ((room -= file.size) < 0) throw new UnreadableError(`it holds more than ${inMebibytes(MAX_WORK_BYTES)}`);
        files.set(name, memoryMember(name, await bytesOf(file), file.isRunnable));
      }
      return files;
    } catch (error) {
      throw readFailure(basename(path), error);
    }
  });
