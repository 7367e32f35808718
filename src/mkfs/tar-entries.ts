import { pipeline, Readable } from 'node:stream';
import { type Extract, extract } from 'tar-stream';
import { concat, startsWith, utf8 } from '../bytes.js';
import { InputError, Xv6Error } from '../errors.js';
import { NAME_BYTES } from '../fs/format.js';
import { fileError } from '../host/file-errors.js';
import { MAX_INPUT_BYTES } from '../host/files.js';
import { ChunkReader, gunzip, isAtGzip } from '../host/gzip.js';
import { counted, printable } from '../text.js';
import { type Entry } from '../fs/pack/entry.js';
import { readNote, usualNames } from './tar-note.js';

const APPLE_DOUBLE_MAGIC = [0, 5, 0x16, 7];
/** The offset of mtime in a tar header, and the bytes with which `fs export` writes the time 0 there. */
const EXPORT_TIME = { offset: 136, bytes: utf8('00000000000 ') };
const ARCHIVE_REMEDY = 'Give a whole tar or tar.gz archive, as tar -cf or tar -czf makes.';

/** Yields the entries of a tar archive, gzipped or not, as they arrive. */
export async function* tarEntries(
  input: AsyncIterable<Uint8Array>,
  label: string,
  nameBytes = NAME_BYTES,
): AsyncGenerator<Entry> {
  try {
    const given = new ChunkReader(input);
    if ((await given.peek(1)).length === 0)
      throw new InputError(`${printable(label)} is empty, and so not a tar archive`, ARCHIVE_REMEDY);
    const tar = (await isAtGzip(given)) ? new ChunkReader(gunzipAll(given)) : given;
    const isExport = await startsLikeExport(tar);
    const skipped = new Set<string>();
    for await (const member of members(tar)) {
      const { name, linkname } = member.header;
      const entry = await entryOf(member, label);
      const isMacMetadata =
        /(^|\/)\._[^/]*$/.test(name) &&
        (entry.kind === 'file' ? startsWith(entry.bytes, APPLE_DOUBLE_MAGIC) : skipped.has(linkname ?? ''));
      // macOS's tar adds these members for extended attributes. In an export, they are files of the image.
      if (isMacMetadata && !(isExport && fitsImage(entry, nameBytes))) skipped.add(name);
      else if (entry.names.length > 0) yield entry;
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

/** Reads on past the padding after the gzip data, so that a program that writes to our pipe can finish. */
async function* gunzipAll(input: ChunkReader): AsyncGenerator<Uint8Array> {
  yield* gunzip(input);
  let padding = 0;
  for await (const chunk of input.rest()) if ((padding += chunk.length) > MAX_INPUT_BYTES) break;
}

async function startsLikeExport(tar: ChunkReader): Promise<boolean> {
  const { offset, bytes } = EXPORT_TIME;
  return startsWith((await tar.peek(offset + bytes.length)).subarray(offset), bytes);
}

const fitsImage = ({ names }: Entry, nameBytes: number): boolean => names.every((name) => name.length <= nameBytes);

function members(tar: ChunkReader): Extract {
  // The format of Unix V7 has no magic number, and so counts as unknown.
  const archive = extract({ allowUnknownFormat: true } as object);
  // A failure at any stage destroys `archive`, and so reaches whoever iterates over it.
  pipeline(Readable.from(tar.rest()), archive as unknown as NodeJS.WritableStream, () => undefined);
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
