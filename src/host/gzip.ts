// Reads gzip (RFC 1952). Node's own gunzip fails on some of what may follow the last member, such as the zeros that
// bsdtar adds when it writes to a pipe, and whether it does depends on how the input is cut into chunks.
import { createInflateRaw } from 'node:zlib';
import crc32 from 'crc-32';
import { concat, startsWith, viewOf } from '../bytes.js';

/** The two bytes that identify a gzip member, followed by the code of deflate, the only compression method. */
export const GZIP_MAGIC = [0x1f, 0x8b, 8];
const Flag = { headerCrc: 2, extra: 4, name: 8, comment: 16 };

/** Reads a stream of chunks, with lookahead and a way to push bytes back. */
export class ChunkReader {
  private readonly source: AsyncIterator<Uint8Array>;
  private held: Uint8Array = new Uint8Array();

  constructor(chunks: AsyncIterable<Uint8Array>) {
    this.source = chunks[Symbol.asyncIterator]();
  }

  /** Returns the next `length` bytes, or all that remain, without consuming them. */
  async peek(length: number): Promise<Uint8Array> {
    while (this.held.length < length) {
      const { done, value } = await this.source.next();
      if (done) break;
      this.held = this.held.length > 0 ? concat([this.held, value]) : value;
    }
    return this.held.subarray(0, length);
  }

  async take(length: number): Promise<Uint8Array> {
    const bytes = await this.peek(length);
    if (bytes.length < length) throw new Error('unexpected end of file');
    this.held = this.held.subarray(length);
    return bytes;
  }

  /** Returns the next chunk, which is empty only at the end. */
  async next(): Promise<Uint8Array> {
    await this.peek(1);
    return this.take(this.held.length);
  }

  unread(bytes: Uint8Array): void {
    this.held = this.held.length > 0 ? concat([bytes, this.held]) : bytes;
  }

  /** Yields all that remains, and closes the source even if it is stopped early. */
  async *rest(): AsyncGenerator<Uint8Array> {
    try {
      for (let chunk = await this.next(); chunk.length > 0; chunk = await this.next()) yield chunk;
    } finally {
      await this.close();
    }
  }

  async close(): Promise<void> {
    await this.source.return?.();
  }
}

export const isAtGzip = async (input: ChunkReader): Promise<boolean> =>
  startsWith(await input.peek(GZIP_MAGIC.length), GZIP_MAGIC);

/** Expands and checks one member after another. Whatever follows the last one stays in `input`. */
export async function* gunzip(input: ChunkReader): AsyncGenerator<Uint8Array> {
  while (await isAtGzip(input)) {
    await skipHeader(input);
    let crc = 0;
    for await (const chunk of inflate(input)) {
      crc = crc32.buf(chunk, crc);
      yield chunk;
    }
    if (viewOf(await input.take(8)).getInt32(0, true) !== crc) throw new Error('its checksum is wrong');
  }
}

async function skipHeader(input: ChunkReader): Promise<void> {
  const flags = (await input.take(10))[3];
  if (flags & Flag.extra) await input.take(viewOf(await input.take(2)).getUint16(0, true));
  for (const text of [Flag.name, Flag.comment]) {
    for (let end = flags & text ? -1 : 0; end < 0;) {
      const chunk = await input.next();
      if (chunk.length === 0) throw new Error('unexpected end of file');
      end = chunk.indexOf(0);
      if (end >= 0) input.unread(chunk.subarray(end + 1));
    }
  }
  if (flags & Flag.headerCrc) await input.take(2);
}

/** Consumes exactly one deflate stream. */
async function* inflate(input: ChunkReader): AsyncGenerator<Uint8Array> {
  const inflater = createInflateRaw({ chunkSize: 2 ** 16 });
  async function feed(): Promise<void> {
    let fed = 0;
    for (let chunk = await input.next(); chunk.length > 0; chunk = await input.next()) {
      await new Promise((resolve) => inflater.write(chunk, resolve));
      const unused = (fed += chunk.length) - inflater.bytesWritten;
      if (unused > 0 || inflater.destroyed) return input.unread(chunk.subarray(chunk.length - unused));
    }
    inflater.end();
  }
  const feeding = feed().catch((error: unknown) => inflater.destroy(error as Error));
  yield* inflater;
  await feeding;
}
