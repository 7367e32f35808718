// Describes a file or a link in the same way whether it is in a folder or an archive. Its contents are read on demand.
import { createReadStream, type Stats } from 'node:fs';
import { lstat, readdir, readlink } from 'node:fs/promises';
import { isAbsolute, join, relative } from 'node:path';
import { Readable } from 'node:stream';
import { ChunkReader } from '../../host/gzip.js';

export interface Member {
  /** The path is spelled as the archive has it, and so it is not to be trusted. */
  readonly path: string;
  readonly kind: 'file' | 'folder' | 'symlink' | 'other';
  readonly isRunnable: boolean;
  readonly size: number;
  /** Where a symbolic link leads, from the folder that holds it. */
  readonly target?: string;
  /** The path of the file on the host, if it is not inside an archive. */
  readonly hostPath?: string;
  /** Reads the file from its start. It may be called more than once. */
  contents(): AsyncIterable<Uint8Array>;
}

export const OWNER_MAY_RUN = 0o100;

/** Tells whether a path is one that version control or a desktop leaves behind, or that a build makes again. */
export const isLeftOut = (path: string): boolean =>
  /(^|\/)(\.git|\.hg|\.svn|node_modules|__MACOSX)(\/|$)/.test(path) ||
  /(^|\/)(\.DS_Store|\._[^/]*|[^/]*\.[od]|(fs|xv6)\.img(\.bk)?)$/.test(path);

/** Splits a member's path into its names, without the drive or the slashes that some archivers put first. */
export const namesOf = (path: string): string[] =>
  path
    .replace(/^[a-z]:(?=[\\/])/i, '')
    .split(/[\\/]/)
    .filter((name) => name !== '' && name !== '.');

/** Streams the bytes of a host's file from `start` up to `end`, which is not included. */
export const rangeOf = (file: string, start: number, end: number): Readable =>
  start < end ? createReadStream(file, { start, end: end - 1 }) : Readable.from([]);

/** Reads the first `length` bytes of a member, or all if it has fewer. */
export async function headOf(member: Member, length: number): Promise<Buffer> {
  const reader = new ChunkReader(member.contents());
  return Buffer.from(await reader.peek(length).finally(() => reader.close()));
}

export const hostMember = (hostPath: string, path: string, stats: Stats): Member => ({
  path,
  kind: stats.isFile() ? 'file' : stats.isDirectory() ? 'folder' : stats.isSymbolicLink() ? 'symlink' : 'other',
  isRunnable: (stats.mode & OWNER_MAY_RUN) !== 0,
  size: stats.size,
  hostPath,
  contents: () => createReadStream(hostPath),
});

/** Lists a folder in the order of its names. It follows no link, and enters no folder that `isSkipped`. */
export async function* folderMembers(
  folder: string,
  isSkipped: (path: string) => boolean,
  prefix = '',
): AsyncGenerator<Member & { stamp: string }> {
  for (const name of (await readdir(join(folder, prefix))).sort()) {
    const path = `${prefix}${name}`;
    const stats = isSkipped(path) ? undefined : await lstat(join(folder, path)).catch(unlessGone);
    if (!stats) continue;
    const link = stats.isSymbolicLink() ? await readlink(join(folder, path)) : undefined;
    yield {
      ...hostMember(join(folder, path), path, stats),
      target: link && isAbsolute(link) ? relative(join(folder, prefix), link) : link,
      stamp: stats.isFile() ? `${stats.size} ${stats.ctimeMs}` : (link ?? ''),
    };
    if (stats.isDirectory()) yield* folderMembers(folder, isSkipped, `${path}/`);
  }
}

/** An editor's temporary file may be gone before it is looked at. */
function unlessGone(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT') throw error;
  return undefined;
}
