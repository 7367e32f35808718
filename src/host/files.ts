import { readSync } from 'node:fs';
import { chmod, type FileHandle, mkdir, open, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { concat } from '../bytes.js';
import { HostError, InputError, Xv6Error } from '../errors.js';
import { grouped, printable } from '../text.js';

const CAUSES: Record<string, [cause: string, remedy: string]> = {
  ENOENT: ['no such file or folder', 'Check the path.'],
  ENOTDIR: ['part of the path is not a folder', 'Check the path.'],
  EISDIR: ['it is a folder', 'Name a file.'],
  EEXIST: ['a file is in the way', 'Choose another path.'],
  EACCES: ['permission denied', 'Check its permissions, or choose another path.'],
  ELOOP: ['its symbolic links form a loop', 'Remove the link.'],
};

export function fileError(action: string, path: string, error: unknown): Xv6Error {
  const { code = '', message } = error as NodeJS.ErrnoException;
  const failed = `cannot ${action} ${printable(path)}`;
  if (code === 'ENOSPC') return new HostError(`${failed}: the disk is full`, 'Free some space, and try again.');
  const [cause, remedy] = CAUSES[code] ?? [message, 'Check the path and its permissions.'];
  return new InputError(`${failed}: ${cause}`, remedy);
}

/** Turns a failure of the host's file system into our own error. */
export const reading = <T>(path: string, work: Promise<T>): Promise<T> =>
  work.catch((error: unknown) => Promise.reject(fileError('read', path, error)));

/** Reads a file, a pipe or a device, and gives up at `maxBytes`, so that an endless one cannot hang us. */
export async function readInput(path: string, maxBytes: number): Promise<Uint8Array> {
  const file = await reading(path, open(path));
  try {
    const { size } = await file.stat();
    const chunks: Uint8Array[] = [];
    for (let total = 0; Math.max(size, total) <= maxBytes;) {
      const chunk = new Uint8Array(Math.max(size - total, 0x10000));
      // Before Node 20.12, a read that is given no length reads nothing.
      const { bytesRead } = await reading(path, file.read(chunk, 0, chunk.length, null));
      if (bytesRead === 0) return chunks.length === 1 ? chunks[0] : concat(chunks);
      chunks.push(chunk.subarray(0, bytesRead));
      total += bytesRead;
    }
    throw new InputError(
      `${printable(path)} is larger than ${grouped(maxBytes)} bytes, the most that this command reads`,
      'Check that it is the file you meant.',
    );
  } finally {
    await file.close();
  }
}

export interface WriteOptions {
  /** Extends the file with zeros, which most hosts store without using space. */
  readonly length?: number;
  readonly mode?: number;
}

/** Writes beside the file and renames, so that it is either the old one or the new one, whole. */
export async function writeAtomically(
  path: string,
  contents: Uint8Array | string,
  { length, mode }: WriteOptions = {},
): Promise<void> {
  // A rename would replace a device such as /dev/stdout, not write to it.
  if ((await stat(path).catch(() => undefined))?.isFile() === false) {
    const padding = new Uint8Array(Math.max(0, (length ?? 0) - contents.length));
    return writeFile(path, [contents, padding]).catch((error: unknown) =>
      Promise.reject(fileError('write', path, error)),
    );
  }
  const fill = async (file: FileHandle): Promise<void> => {
    await file.writeFile(contents);
    if (length !== undefined) await file.truncate(length);
  };
  return replaceFile(path, fill, mode);
}

/** Has `fill` write a new file, which then takes the place of a plain one. */
export async function replaceFile(
  path: string,
  fill: (file: FileHandle) => Promise<void>,
  mode?: number,
): Promise<void> {
  const destination = await realpath(path).catch(() => path);
  const old = await stat(destination).catch(() => undefined);
  if (old && !old.isFile())
    throw new InputError(`cannot write ${printable(path)}: it is not a plain file`, 'Name a file.');
  const temporary = join(
    dirname(destination),
    `.${basename(destination).slice(0, 64)}.${process.pid}.${temporaries++}.tmp`,
  );
  try {
    const file = await open(temporary, 'w', mode);
    await fill(file).finally(() => file.close());
    if (old) await chmod(temporary, old.mode);
    await rename(temporary, destination);
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => undefined);
    throw error instanceof Xv6Error ? error : fileError('write', path, error);
  }
}
let temporaries = 0;

/** Fills `into` from a position in a file, with zeros past the file's end. A short read is not taken for the end. */
export function readAt(descriptor: number, into: Uint8Array, position: number): void {
  for (let done = 0; done < into.length;) {
    const count = readSync(descriptor, into, done, into.length - done, position + done);
    if (count === 0) return void into.fill(0, done);
    done += count;
  }
}

export async function makeFolder(path: string): Promise<void> {
  await mkdir(path, { recursive: true }).catch((error: unknown) => Promise.reject(fileError('create', path, error)));
}

export const isFolder = async (path: string): Promise<boolean> =>
  (await stat(path).catch(() => undefined))?.isDirectory() ?? false;

/** 0 for anything but a plain file. */
export async function sizeOfFile(path: string): Promise<number> {
  const stats = await stat(path).catch(() => undefined);
  return stats?.isFile() ? stats.size : 0;
}
