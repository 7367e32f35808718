// The members of a folder, a zip or a tar archive, in one form.
import { createReadStream } from 'node:fs';
import { lstat, open, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { promisify } from 'node:util';
import { createGunzip } from 'node:zlib';
import type { Options, ZipFile } from 'yauzl';
import { startsWith } from '../bytes.js';
import { InputError } from '../errors.js';

export interface Member {
  /** As the archive has it, and so not to be trusted. */
  readonly path: string;
  readonly kind: 'file' | 'folder' | 'other';
  readonly isRunnable: boolean;
  contents(): Promise<AsyncIterable<Uint8Array>>;
}

const ZIP_MAGIC = [0x50, 0x4b];
const GZIP_MAGIC = [0x1f, 0x8b];
const Mode = { kind: 0o170000, file: 0o100000, folder: 0o040000, runnable: 0o100 };

/** In the order of their names. It follows no link, and enters no folder that `isSkipped`. */
export async function* folderMembers(
  folder: string,
  isSkipped: (path: string) => boolean,
  prefix = '',
): AsyncGenerator<Member & { stamp: string }> {
  for (const name of (await readdir(join(folder, prefix))).sort()) {
    const path = `${prefix}${name}`;
    // An editor's temporary file may be gone by now.
    const stats = isSkipped(path) ? undefined : await lstat(join(folder, path)).catch(() => undefined);
    if (!stats) continue;
    yield {
      path,
      kind: stats.isFile() ? 'file' : stats.isDirectory() ? 'folder' : 'other',
      isRunnable: (stats.mode & Mode.runnable) !== 0,
      stamp: stats.isFile() ? `${stats.size} ${stats.ctimeMs}` : '',
      contents: async () => createReadStream(join(folder, path)),
    };
    if (stats.isDirectory()) yield* folderMembers(folder, isSkipped, `${path}/`);
  }
}

/** The first bytes decide the format, whatever the name says. */
export async function* archiveMembers(path: string, maxBytes: number): AsyncGenerator<Member> {
  const file = await open(path);
  const { buffer, bytesRead } = await file.read(Buffer.alloc(512)).finally(() => file.close());
  const head = buffer.subarray(0, bytesRead);
  if (startsWith(head, ZIP_MAGIC)) yield* zipMembers(path);
  else if (startsWith(head, GZIP_MAGIC) || head.includes('ustar'))
    yield* tarMembers(path, startsWith(head, GZIP_MAGIC), maxBytes);
  else
    throw new InputError(
      bytesRead ? 'it is not a zip or tar.gz archive' : 'it is empty',
      'Hand in a folder, a zip or a tar.gz.',
    );
}

async function* zipMembers(path: string): AsyncGenerator<Member> {
  const { default: yauzl } = await import('yauzl');
  const zip = await promisify<string, Options, ZipFile>(yauzl.open)(path, { lazyEntries: true, autoClose: false });
  try {
    for await (const entry of zip.eachEntry()) {
      const mode = entry.externalFileAttributes >>> 16;
      const isPlain = [0, Mode.file].includes(mode & Mode.kind);
      yield {
        path: entry.fileName,
        kind:
          entry.fileName.endsWith('/') || (mode & Mode.kind) === Mode.folder ? 'folder' : isPlain ? 'file' : 'other',
        isRunnable: (mode & Mode.runnable) !== 0,
        contents: () => zip.openReadStreamPromise(entry),
      };
    }
  } finally {
    zip.close();
  }
}

async function* tarMembers(path: string, isGzipped: boolean, maxBytes: number): AsyncGenerator<Member> {
  const archive = (await import('tar-stream')).extract();
  // Headers and padding are expanded too, and no member's size counts them.
  async function* bounded(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    let total = 0;
    for await (const chunk of chunks) {
      if ((total += chunk.length) > maxBytes) throw tooLarge(maxBytes);
      yield chunk;
    }
  }
  const stages = [createReadStream(path), ...(isGzipped ? [createGunzip()] : []), bounded, archive];
  // A failure at any stage destroys `archive`, and so reaches whoever iterates over it.
  pipeline(stages as unknown as NodeJS.ReadWriteStream[], () => undefined);
  for await (const member of archive) {
    const { name, type, mode = 0, size = 0 } = member.header;
    // tar-stream would never end such a member's stream.
    if (!Number.isInteger(size) || (type === 'directory' && size !== 0))
      throw new Error('a member has an invalid size');
    yield {
      path: name,
      kind: type === 'directory' ? 'folder' : type === 'file' || type === 'contiguous-file' ? 'file' : 'other',
      isRunnable: (mode & Mode.runnable) !== 0,
      contents: async () => member as AsyncIterable<Uint8Array>,
    };
    member.resume();
  }
}

export const tooLarge = (maxBytes: number): InputError =>
  new InputError(`it holds more than ${maxBytes / 2 ** 20} MiB`, 'Hand in the sources alone.');
