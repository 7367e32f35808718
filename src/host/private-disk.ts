import { readSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { roundUp } from '../bytes.js';
import { type Drive, SECTOR_BYTES } from '../emulator/machines/board.js';
import { fileError, reading, readInput, replaceFile, sizeOfFile } from './files.js';

export const CHUNK_BYTES = 0x10000;
/** An image up to this size is read at once, so that rebuilding it does not disturb a boot. */
export const MAX_EAGER_BYTES = 16 * 2 ** 20;
const ZEROS = new Uint8Array(CHUNK_BYTES);

/** One boot's view of an image file. The file is read as it is needed, and is never written in place. */
export class PrivateDisk implements Drive {
  readonly byteLength: number;
  /** The sectors that were written, until the whole disk is in memory. */
  private readonly overlay = new Map<number, Uint8Array>();

  private constructor(
    readonly path: string,
    /** A last sector that the file cuts short reads as zeros. */
    readonly fileBytes: number,
    private readonly file: FileHandle | undefined,
    private loaded?: Uint8Array,
  ) {
    this.byteLength = roundUp(fileBytes, SECTOR_BYTES);
  }

  /** The caller must `close` it. */
  static async open(path: string, maxBytes: number): Promise<PrivateDisk> {
    const size = await sizeOfFile(path);
    if (size > MAX_EAGER_BYTES && size <= maxBytes) return new PrivateDisk(path, size, await reading(path, open(path)));
    const bytes = await readInput(path, maxBytes);
    const padded = new Uint8Array(roundUp(bytes.length, SECTOR_BYTES));
    padded.set(bytes);
    return new PrivateDisk(path, bytes.length, undefined, padded);
  }

  /** Whether it is still just a view of its file. */
  get isUntouched(): boolean {
    return !this.loaded && this.overlay.size === 0;
  }

  read(offset: number, into: Uint8Array): void {
    if (this.loaded) return into.set(this.loaded.subarray(offset, offset + into.length));
    try {
      into.fill(0, this.file && readSync(this.file.fd, into, 0, into.length, offset));
    } catch (error) {
      throw fileError('read', this.path, error);
    }
    for (let done = 0; done < into.length && this.overlay.size > 0; done += SECTOR_BYTES) {
      const written = this.overlay.get((offset + done) / SECTOR_BYTES);
      if (written) into.set(written, done);
    }
  }

  write(offset: number, bytes: Uint8Array): void {
    if (this.loaded) return this.loaded.set(bytes, offset);
    for (let done = 0; done < bytes.length; done += SECTOR_BYTES)
      this.overlay.set((offset + done) / SECTOR_BYTES, new Uint8Array(bytes.subarray(done, done + SECTOR_BYTES)));
  }

  /** The whole disk, which from now on lives in these bytes. Stretches of zeros stay untouched, and take no memory. */
  load(): Uint8Array {
    if (this.loaded) return this.loaded;
    const bytes = new Uint8Array(this.byteLength);
    for (const [offset, chunk] of this.chunks()) if (!isBlank(chunk)) bytes.set(chunk, offset);
    this.overlay.clear();
    return (this.loaded = bytes);
  }

  /** Takes over the contents of a file of its size. */
  async copyFrom(path: string): Promise<void> {
    const other = await PrivateDisk.open(path, this.byteLength);
    const own = new Uint8Array(CHUNK_BYTES);
    try {
      for (const [offset, chunk] of other.chunks()) {
        const old = own.subarray(0, chunk.length);
        this.read(offset, old);
        if (Buffer.compare(old, chunk) !== 0) this.write(offset, chunk);
      }
    } finally {
      await other.close();
    }
  }

  /** Writes it by rename, with holes for its stretches of zeros. */
  saveAs(path: string): Promise<void> {
    return replaceFile(path, (file) => writeChunks(file, this.chunks(), this.byteLength));
  }

  async close(): Promise<void> {
    await this.file?.close();
  }

  /** Each is valid until the next. */
  private *chunks(): Generator<[offset: number, bytes: Uint8Array]> {
    const buffer = new Uint8Array(CHUNK_BYTES);
    for (let offset = 0; offset < this.byteLength; offset += CHUNK_BYTES) {
      const chunk = buffer.subarray(0, this.byteLength - offset);
      this.read(offset, chunk);
      yield [offset, chunk];
    }
  }
}

/** Fills a new file of `length` bytes, with holes where chunks are blank or missing. */
export async function writeChunks(
  file: FileHandle,
  chunks: Iterable<[offset: number, bytes: Uint8Array]>,
  length: number,
): Promise<void> {
  for (const [offset, chunk] of chunks) {
    for (let done = isBlank(chunk) ? chunk.length : 0; done < chunk.length;)
      done += (await file.write(chunk, done, chunk.length - done, offset + done)).bytesWritten;
  }
  await file.truncate(length);
}

const isBlank = (chunk: Uint8Array): boolean => Buffer.compare(chunk, ZEROS.subarray(0, chunk.length)) === 0;
