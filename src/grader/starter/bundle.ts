// Reads the files of a Git bundle's last commit. Git only reads objects, in an empty repository of ours that has no
// configuration and no work tree, so it runs no hook and no filter.
import { copyFile, mkdir, readFile, writeFile } from 'node:fs/promises';
import { devNull } from 'node:os';
import { join, resolve } from 'node:path';
import { execa } from 'execa';
import { HostError } from '../../errors.js';
import { isFolder, sizeOfFile } from '../../host/files.js';
import { locate } from '../../host/locate.js';
import { inScratch } from '../../host/scratch.js';
import { type FileTree, writeTree } from '../handin/file-tree.js';
import { inMebibytes, MAX_EXPANDED_BYTES, MAX_WORK_BYTES } from '../handin/limits.js';
import { isLeftOut, type Member, namesOf } from '../handin/member.js';
import { overLimit, UnreadableError } from '../handin/unreadable.js';
import { bytesOf, memoryMember } from './contents.js';
import { membersAt } from './starter.js';

export interface Snapshot {
  readonly members: Member[];
  /** The paths that a commit of the bundle deleted. A later commit may have added some again. */
  readonly deleted: string[];
}

const GIT_SECONDS = 300;
const REMEDY = 'Make it again with: git bundle create work.bundle HEAD';

export const isBundle = (head: Buffer): boolean => /^# v[23] git bundle\n/.test(head.toString('latin1', 0, 20));

/** Returns the Git folder that has the starter's history, if there is one. An archive's is extracted to `scratch`. */
async function repositoryOf(starter: string, scratch: string): Promise<string | undefined> {
  if (await isFolder(starter)) {
    const textAt = (path: string): Promise<string> => readFile(path, 'utf8').catch(() => '');
    // In a worktree or a submodule, .git is a file that names the real folder.
    const own = resolve(starter, /^gitdir: (.*)/.exec(await textAt(join(starter, '.git')))?.[1] ?? '.git');
    const common = resolve(own, (await textAt(join(own, 'commondir'))).trim());
    return (await isFolder(join(common, 'objects'))) ? common : undefined;
  }
  const files: FileTree = new Map();
  for await (const member of await membersAt(starter, scratch)) {
    const path = /^(?:[^/]+\/)?\.git\/(shallow|objects\/\w+\/\w[\w.-]*)$/.exec(namesOf(member.path).join('/'))?.[1];
    if (path && member.kind === 'file') files.set(path, member);
  }
  await writeTree(files, scratch, 'starter.git', MAX_EXPANDED_BYTES);
  return files.size > 0 ? join(scratch, 'starter.git') : undefined;
}

/** Reads a bundle. If it is thin, the commits that it builds on come from the starter at the path `starter`. */
export async function readBundle(file: Member, starter: string): Promise<Snapshot> {
  const program = await locate('git');
  if (!program) throw new HostError('a hand-in is a Git bundle, and git is not installed', 'Install git.');
  const bytes = await bytesOf(file);
  const packStart = bytes.indexOf('\n\n') + 2;
  const header = bytes.toString('utf8', 0, packStart);
  const bases = [...header.matchAll(/^-([0-9a-f]{40,64})\b/gm)].map(([, id]) => id);
  const refs = [...header.matchAll(/^([0-9a-f]{40,64}) (.*)/gm)].map(([, id, name]) => ({ id, name }));

  return inScratch(async (scratch) => {
    const repository = join(scratch, 'work.git');
    const env = { GIT_DIR: repository, GIT_CONFIG_NOSYSTEM: '1', GIT_CONFIG_GLOBAL: devNull, LC_ALL: 'C' };
    async function git(args: string[], input: Uint8Array | string = ''): Promise<Buffer> {
      const limits = { timeout: GIT_SECONDS * 1000, maxBuffer: 2 * MAX_WORK_BYTES };
      const options = { ...limits, env, extendEnv: false, cwd: scratch, input, stripFinalNewline: false };
      const result = await execa(program as string, args, { ...options, encoding: 'buffer', reject: false });
      if (!result.failed) return Buffer.from(result.stdout);
      const reason = Buffer.from(result.stderr).toString().trim().split('\n')[0].replaceAll(scratch, '');
      if (args[0] === 'init' || result.exitCode === undefined)
        throw new HostError(`git ${args[0]} failed: ${reason || result.shortMessage}`, 'Check that git works here.');
      throw new UnreadableError(`the bundle ${file.path} is damaged or cut short (${reason})`, REMEDY);
    }
    const listed = async (args: string[], separator = '\0'): Promise<string[]> =>
      (await git(args)).toString().split(separator).filter(Boolean);

    await mkdir(repository);
    await git([
      'init',
      '--bare',
      '--template=',
      ...(/^@object-format=sha256$/m.test(header) ? ['--object-format=sha256'] : []),
    ]);
    if (bases.length > 0) {
      const history = await repositoryOf(starter, scratch);
      if (history) {
        await writeFile(join(repository, 'objects/info/alternates'), `${join(history, 'objects')}\n`);
        if (await sizeOfFile(join(history, 'shallow')))
          await copyFile(join(history, 'shallow'), join(repository, 'shallow'));
      }
      const missing = /^(\w{8})\w+ missing$/m.exec(
        (await git(['cat-file', '--batch-check'], `${bases.join('\n')}\n`)).toString(),
      );
      if (missing) {
        throw new UnreadableError(
          `the bundle ${file.path} builds on the commit ${missing[1]}, and the starter ${history ? 'does not have it' : 'has no .git'}`,
          REMEDY,
        );
      }
    }
    await git(['index-pack', '--stdin', '--fix-thin'], bytes.subarray(packStart));

    // Without HEAD, the work is on the branch that contains all the others.
    const named = [/^HEAD$/, /^refs\/heads\//, /./].map((pattern) => refs.filter(({ name }) => pattern.test(name)));
    const candidates = named.find(({ length }) => length > 0) ?? [];
    if (candidates.length === 0) throw new UnreadableError(`the bundle ${file.path} names no commit`, REMEDY);
    const tips = await listed(['merge-base', '--independent', ...new Set(candidates.map(({ id }) => id))], '\n');
    if (tips.length > 1) {
      const [one, other] = tips.map((tip) => candidates.find(({ id }) => id === tip)?.name ?? tip).sort();
      throw new UnreadableError(
        `the bundle ${file.path} has no HEAD, and either ${one} or ${other} could be the work`,
        REMEDY,
      );
    }

    const entries = (await listed(['ls-tree', '-r', '-l', '-z', tips[0]])).flatMap((line) => {
      const [, mode, id, size, path] = /^(\d+) blob (\w+) +(\w+)\t(.*)/s.exec(line) ?? [];
      return path === undefined || isLeftOut(path) ? [] : { mode, id, size: Number(size), path };
    });
    if (entries.some(({ size }) => Number.isNaN(size)))
      throw new UnreadableError(`the bundle ${file.path} lacks some of its files`, REMEDY);
    if (entries.reduce((sum, { size }) => sum + size, 0) > MAX_WORK_BYTES)
      throw overLimit(`${file.path} holds more than ${inMebibytes(MAX_WORK_BYTES)}`);
    const blobs = await git(['cat-file', '--batch'], entries.map(({ id }) => `${id}\n`).join(''));
    let at = 0;
    const members = entries.map(({ mode, size, path }): Member => {
      const start = blobs.indexOf('\n', at) + 1;
      const contents = blobs.subarray(start, start + size);
      at = start + size + 1;
      const member = memoryMember(path, contents, mode === '100755');
      return mode === '120000' ? { ...member, kind: 'symlink', target: contents.toString() } : member;
    });
    const log = [
      'log',
      '--format=',
      '--name-only',
      '-z',
      '--no-renames',
      '--diff-filter=D',
      tips[0],
      '--not',
      ...bases,
    ];
    // A bundle from a shallow clone lacks the parents of its first commit, and its files are of use all the same.
    const deleted = await listed(log).catch((error: unknown) =>
      error instanceof UnreadableError ? [] : Promise.reject(error),
    );
    return { members, deleted };
  });
}
