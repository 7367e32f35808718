import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { type Extract, extract } from 'tar-stream';
import { concat, startsWith } from '../bytes.js';
import { InputError, Xv6Error } from '../errors.js';
import { fileError } from '../host/files.js';
import { counted, printable } from '../text.js';
import { type Entry, MAX_INPUT_BYTES } from './entry.js';
import { readNote, usualNames } from './tar-note.js';

const GZIP_MAGIC = [0x1f, 0x8b];
const ARCHIVE_REMEDY = 'Give a whole tar or tar.gz archive, as tar -cf or tar -czf makes.';

/** The entries of a tar archive, gzipped or not, as they arrive. */
export async function* tarEntries(input: AsyncIterable<Uint8Array>, label: string): AsyncGenerator<Entry> {
  try {
    for await (const member of await members(input, label)) {
      const entry = await entryOf(member, label);
      if (entry.names.length > 0) yield entry;
    }
  } catch (error) {
    if (error instanceof Xv6Error) throw error;
    if ((error as NodeJS.ErrnoException).syscall) throw fileError('read', label, error);
    throw new InputError(
      `${printable(label)} is damaged, or is not a tar archive: ${(error as Error).message}`,
      ARCHIVE_REMEDY,
    );
  }
}

type Member = Extract extends AsyncIterable<infer M> ? M : never;

async function members(input: AsyncIterable<Uint8Array>, label: string): Promise<Extract> {
  const chunks = input[Symbol.asyncIterator]();
  let head: Uint8Array = new Uint8Array();
  while (head.length < GZIP_MAGIC.length) {
    const next = await chunks.next();
    if (next.done) throw new InputError(`${printable(label)} is empty, and so not a tar archive`, ARCHIVE_REMEDY);
    head = concat([head, next.value]);
  }
  const source = Readable.from(
    (async function* () {
      yield Buffer.from(head);
      yield* { [Symbol.asyncIterator]: () => chunks };
    })(),
  );
  const archive = extract();
  const stages = [source, ...(startsWith(head, GZIP_MAGIC) ? [createGunzip()] : []), archive];
  // A failure at any stage destroys `archive`, and so reaches whoever iterates over it.
  pipeline(stages as unknown as NodeJS.ReadWriteStream[], () => undefined);
  return archive;
}

async function entryOf(member: Member, label: string): Promise<Entry> {
  const { name, type, size = 0, linkname, devmajor = 0, devminor = 0, pax } = member.header;
  const source = `${name} in ${label}`;
  const note = readNote(pax);
  const names = note.names ?? usualNames(name, type === 'directory');
  // tar-stream would never end such a member's stream.
  if (!Number.isInteger(size) || (type === 'directory' && size !== 0))
    throw new Error(`${printable(name)} has an invalid size`);
  if (size > MAX_INPUT_BYTES) {
    throw new InputError(
      `${printable(source)} has ${counted(size, 'byte')}, far more than a file in an image can`,
      'Leave it out.',
    );
  }
  if (type === 'file' || type === 'contiguous-file') {
    const chunks: Uint8Array[] = [];
    for await (const chunk of member) chunks.push(chunk as Uint8Array);
    return { kind: 'file', source, names, bytes: concat(chunks), type: note.type };
  }
  member.resume();
  if (type === 'directory') return { kind: 'directory', source, names };
  if (type === 'link') return { kind: 'link', source, names, to: note.to ?? usualNames(linkname ?? '', false) };
  if (type === 'character-device') return { kind: 'device', source, names, major: devmajor, minor: devminor };
  throw new InputError(
    `${printable(source)} is a ${type ?? 'member of an unknown type'}, which xv6 does not have`,
    'Leave it out; for a symbolic link, make the archive with tar --dereference.',
  );
}
