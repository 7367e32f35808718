// Lists a zip. yauzl parses it; this finds where it lies in its file, decodes its names, and checks its CRCs.
import { isUtf8 } from 'node:buffer';
import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import crc32 from 'crc-32';
import type { Entry, ZipFile } from 'yauzl';
import { MAX_WORK_BYTES } from './limits.js';
import { type Member, OWNER_MAY_RUN, rangeOf } from './member.js';
import { UnreadableError } from './unreadable.js';

/** The positions of a zip in a file that may have other bytes before and after it. */
export interface ZipBounds {
  /** The position that the zip's own offsets count from. */
  readonly start: number;
  readonly directory: number;
  readonly end: number;
}

const END = { signature: 'PK\x05\x06', bytes: 22, directorySize: 12, directoryOffset: 16, commentLength: 20 };
const END64 = { signature: 'PK\x06\x06', bytes: 56, directorySize: 40, directoryOffset: 48 };
const LOCATOR64 = { signature: 'PK\x06\x07', bytes: 20 };
const DIRECTORY_SIGNATURE = 'PK\x01\x02';
const MAX_TRAILING_BYTES = 4 * 2 ** 20;
const MAX_LINK_BYTES = 4096;
const UTF8_FLAG = 0x800;
const Mode = { kind: 0o170000, folder: 0o040000, symlink: 0o120000 };
const METHODS: Record<number, string> = { 9: 'Deflate64', 12: 'bzip2', 14: 'LZMA', 93: 'zstd', 95: 'xz', 98: 'PPMd' };

/** Finds the last end record that has a central directory just before it. */
export async function findZip(file: string, size: number): Promise<ZipBounds | undefined> {
  const base = Math.max(0, size - MAX_TRAILING_BYTES);
  const tail = await buffer(rangeOf(file, base, size));
  const isAt = (at: number, signature: string): boolean => at >= 0 && tail.toString('latin1', at, at + 4) === signature;
  for (let at = tail.length - END.bytes; at >= 0; at--) {
    if ((at = tail.lastIndexOf(END.signature, at)) < 0) break;
    const at64 = at - LOCATOR64.bytes - END64.bytes;
    const is64 = isAt(at - LOCATOR64.bytes, LOCATOR64.signature) && isAt(at64, END64.signature);
    const field = (name: 'directorySize' | 'directoryOffset'): number =>
      is64 ? Number(tail.readBigUInt64LE(at64 + END64[name])) : tail.readUInt32LE(at + END[name]);
    const directory = base + (is64 ? at64 : at) - field('directorySize');
    const start = directory - field('directoryOffset');
    if (start < 0 || field('directorySize') > MAX_WORK_BYTES) continue;
    const isEmpty = base + at === 0;
    if (isEmpty || (await buffer(rangeOf(file, directory, directory + 4))).toString('latin1') === DIRECTORY_SIGNATURE)
      return { start, directory, end: base + at + END.bytes };
  }
  return undefined;
}

/** Tells whether anything but the zip's comment follows its end record. */
export async function hasTrailingBytes(file: string, size: number, { end }: ZipBounds): Promise<boolean> {
  return end + (await buffer(rangeOf(file, end - END.bytes, end))).readUInt16LE(END.commentLength) < size;
}

/** Lists a zip's members. No file is held open, so a member can be read for as long as the zip exists. */
export async function* zipMembers(file: string, { start, directory, end }: ZipBounds): AsyncGenerator<Member> {
  const { default: yauzl } = await import('yauzl');
  const listing = await buffer(rangeOf(file, directory, end));
  listing.writeUInt16LE(0, listing.length - END.bytes + END.commentLength);
  class Reader extends yauzl.RandomAccessReader {
    override createReadStream(range: { start: number; end: number }): Readable {
      return rangeOf(file, start + range.start, start + range.end);
    }

    override read(to: Buffer, offset: number, length: number, at: number, done: (error: Error | null) => void): void {
      const first = start + at;
      const before = buffer(rangeOf(file, first, Math.min(first + length, directory)));
      const cached = listing.subarray(Math.max(0, first - directory), Math.max(0, first + length - directory));
      before.then((bytes) => {
        const copied = Buffer.concat([bytes, cached]).copy(to, offset);
        done(copied < length ? new Error('unexpected end of file') : null);
      }, done);
    }
  }
  const options = { autoClose: false, decodeStrings: false };
  const zip = await yauzl.fromRandomAccessReaderPromise(new Reader(), end - start, options);
  for await (const entry of zip.eachEntry()) {
    const { fileNameRaw, extraFields, generalPurposeBitFlag, uncompressedSize: size } = entry;
    // macOS and Moodle write UTF-8 without saying so. A name that is not UTF-8 is read as CP437.
    const flags = isUtf8(fileNameRaw) ? generalPurposeBitFlag | UTF8_FLAG : generalPurposeBitFlag;
    const path = yauzl.getFileNameLowLevel(flags, fileNameRaw, extraFields, false);
    const mode = entry.externalFileAttributes >>> 16;
    const kind = path.endsWith('/') ? 'folder' : kindOf(mode);
    const contents = (): AsyncIterable<Uint8Array> => checked(zip, entry, path);
    const target = kind === 'symlink' && size <= MAX_LINK_BYTES ? String(await buffer(contents())) : undefined;
    yield { path, kind, size, target, isRunnable: (mode & OWNER_MAY_RUN) !== 0, contents };
  }
}

function kindOf(mode: number): Member['kind'] {
  const kind = mode & Mode.kind;
  if (kind === Mode.folder) return 'folder';
  // Any other entry has contents. `zip lab.zip -` marks what it read from a pipe as a pipe.
  return kind === Mode.symlink ? 'symlink' : 'file';
}

async function* checked(zip: ZipFile, entry: Entry, path: string): AsyncGenerator<Uint8Array> {
  if (entry.isEncrypted())
    throw new UnreadableError(`${path} is in an encrypted zip`, 'Hand in a zip that has no password.');
  if (!entry.canDecodeFileData()) {
    const method = METHODS[entry.compressionMethod] ?? `method ${entry.compressionMethod}`;
    throw new UnreadableError(`${path} is in a zip that uses ${method}`, 'Hand in a zip that uses Deflate.');
  }
  let crc = 0;
  for await (const chunk of await zip.openReadStreamPromise(entry)) {
    crc = crc32.buf(chunk, crc);
    yield chunk;
  }
  if (crc >>> 0 !== entry.crc32) throw new Error('its checksum is wrong');
}
