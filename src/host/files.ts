import { readSync } from 'node:fs';
import { type FileHandle, mkdir, open, stat, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { concat } from '../bytes.js';
import { InputError } from '../errors.js';
import { grouped, printable } from '../text.js';
import { errorCode, fileError, reading } from './file-errors.js';
import type { Fill } from './locked-file.js';
import type { Writer } from './path-lock.js';

/** The largest input that is read at all. It may be far too large for an image, and still fit once it is stripped. */
export const MAX_INPUT_BYTES = 128 * 2 ** 20;

/** Reads a file, a pipe or a device. It gives up at `maxBytes`, so that endless input cannot hang us. */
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
  /** The length to which the file is extended with zeros, which most hosts store without using space. */
  readonly length?: number;
  readonly mode?: number;
  /** The command that holds the file's lock. Other commands name it in their error when they find the lock taken. */
  readonly writer?: Writer;
}

/** Writes a temporary file and renames it, so that `path` always holds either the old or the new contents in full. */
export async function writeAtomically(
  path: string,
  contents: Uint8Array | string,
  { length, mode, writer }: WriteOptions = {},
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
  return replaceFile(path, fill, mode, writer);
}

/**
 * Replaces a plain file with a new one that `fill` writes. Any path may be an image, so the path is locked meanwhile.
 */
export async function replaceFile(path: string, fill: Fill, mode?: number, writer: Writer = 'other'): Promise<void> {
  const { LockedFile } = await import('./locked-file.js');
  return LockedFile.use(path, writer, (file) => file.replace(fill, mode));
}

/** Fills `into` from a position in a file, with zeros past the file's end. A short read is not taken for the end. */
export function readAt(descriptor: number, into: Uint8Array, position: number): void {
  for (let done = 0; done < into.length;) {
    const count = readSync(descriptor, into, done, into.length - done, position + done);
    if (count === 0) return void into.fill(0, done);
    done += count;
  }
}

/** Makes a folder and those above it. */
export const makeFolder = (path: string): Promise<void> =>
  makeEachFolder(path).catch((error: unknown) => Promise.reject(fileError('create', path, error)));

/** Node's recursive mkdir reports most failures as ENOENT, a read-only or full disk among them. */
async function makeEachFolder(path: string, mayLackParent = true): Promise<void> {
  try {
    await mkdir(path);
  } catch (error) {
    if (await isFolder(path)) return;
    if (errorCode(error) !== 'ENOENT' || !mayLackParent || dirname(path) === path) throw error;
    await makeEachFolder(dirname(path));
    await makeEachFolder(path, false);
  }
}

export const isFolder = async (path: string): Promise<boolean> =>
  (await stat(path).catch(() => undefined))?.isDirectory() ?? false;

/** Returns the size of a plain file in bytes, or 0 if the path is anything else. */
export async function sizeOfFile(path: string): Promise<number> {
  const stats = await stat(path).catch(() => undefined);
  return stats?.isFile() ? stats.size : 0;
}
