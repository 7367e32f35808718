// Reads whole files of a hand-in or a starter into memory, and compares them.
import { Readable } from 'node:stream';
import { inMebibytes, MAX_WORK_BYTES } from '../handin/limits.js';
import type { Member } from '../handin/member.js';
import { textOf } from '../handin/sniff.js';
import { overLimit, readFailure } from '../handin/unreadable.js';

const known = new WeakMap<Member['contents'], Buffer>();

export function memoryMember(path: string, bytes: Buffer, isRunnable = false): Member {
  const contents = (): Readable => Readable.from([bytes]);
  known.set(contents, bytes);
  return { path, kind: 'file', isRunnable, size: bytes.length, contents };
}

export async function bytesOf({ path, contents }: Member): Promise<Buffer> {
  const cached = known.get(contents);
  if (cached) return cached;
  const chunks: Uint8Array[] = [];
  let length = 0;
  try {
    for await (const chunk of contents()) {
      if ((length += chunk.length) > MAX_WORK_BYTES)
        throw overLimit(`${path} is larger than ${inMebibytes(MAX_WORK_BYTES)}`);
      chunks.push(chunk);
    }
  } catch (error) {
    throw readFailure(path, error);
  }
  const bytes = Buffer.concat(chunks);
  known.set(contents, bytes);
  return bytes;
}

export const readText = async (file: Member): Promise<string> => textOf(await bytesOf(file));

/** Tells whether two files are the same, apart from a byte-order mark and the line endings of text. */
export async function isSame(one?: Member, other?: Member): Promise<boolean> {
  if (!one || !other) return one === other;
  const [a, b] = [await bytesOf(one), await bytesOf(other)];
  if (a.equals(b)) return true;
  const plain = (bytes: Buffer): string => bytes.toString('latin1').replace(/^\xef\xbb\xbf|\r(?=\n)/g, '');
  return !a.includes(0) && plain(a) === plain(b);
}
