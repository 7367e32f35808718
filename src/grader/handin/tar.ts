// Lists a tar that is not compressed. A member's contents are a range of the file.
import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { Header } from 'tar-stream';
import { roundUp } from '../../bytes.js';
import { type Member, namesOf, OWNER_MAY_RUN, rangeOf } from './member.js';
import { TAR_BLOCK } from './sniff.js';

const KINDS: Record<string, Member['kind']> = {
  file: 'file',
  'contiguous-file': 'file',
  directory: 'folder',
  symlink: 'symlink',
};

export async function* tarMembers(file: string): AsyncGenerator<Member> {
  // The format of Unix V7 has no magic number, and so counts as unknown.
  const archive = (await import('tar-stream')).extract({ allowUnknownFormat: true } as object);
  // A failure at any stage destroys `archive`, and so reaches whoever iterates over it.
  pipeline(createReadStream(file), archive as unknown as NodeJS.WritableStream, () => undefined);
  const earlier = new Map<string, Member>();
  let [end, failure]: [number, unknown] = [0, new Error('unexpected end of file')];
  try {
    for await (const entry of archive) {
      const { name, type, mode = 0, size = 0, linkname, byteOffset } = entry.header as Header & { byteOffset: number };
      // tar-stream would never end such a member's stream.
      if (!Number.isInteger(size) || (type === 'directory' && size !== 0))
        throw new Error('a member has an invalid size');
      const original = type === 'link' ? earlier.get(namesOf(linkname ?? '').join('/')) : undefined;
      const member: Member = {
        kind: /[\\/]$/.test(name) ? 'folder' : (KINDS[type ?? ''] ?? 'other'),
        isRunnable: (mode & OWNER_MAY_RUN) !== 0,
        size,
        target: linkname ?? undefined,
        contents: () => rangeOf(file, byteOffset, byteOffset + size),
        ...original,
        path: name,
      };
      earlier.set(namesOf(name).join('/'), member);
      end = byteOffset + roundUp(size, TAR_BLOCK);
      yield member;
      entry.resume();
    }
  } catch (error) {
    failure = error;
  }
  // Two blocks of zeros end a whole tar, and what follows them does not matter. Some programs write only one.
  const marker = await buffer(rangeOf(file, end, end + 2 * TAR_BLOCK));
  if (marker.length < TAR_BLOCK || marker.some((byte) => byte !== 0) || (failure as NodeJS.ErrnoException).syscall)
    throw failure;
}
