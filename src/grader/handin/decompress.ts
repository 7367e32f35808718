// Expands a compressed file. Each library is loaded only when a file needs it.
import { createReadStream } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { ChunkReader, gunzip } from '../../host/gzip.js';
import { inMebibytes, MAX_WORK_BYTES } from './limits.js';
import type { Compression } from './sniff.js';
import { overLimit } from './unreadable.js';

/** Takes the output piece by piece, and throws to stop it. */
export type Sink = (bytes: Uint8Array) => void;

/** Expands every stream in the file from `start` on, and returns whether other bytes follow the last one. */
export async function decompress(file: string, start: number, format: Compression, sink: Sink): Promise<boolean> {
  if (format === 'gzip') {
    const input = new ChunkReader(createReadStream(file, { start }));
    try {
      for await (const chunk of gunzip(input)) sink(chunk);
      return (await input.peek(1)).length > 0;
    } finally {
      await input.close();
    }
  }
  if ((await stat(file)).size > MAX_WORK_BYTES)
    throw overLimit(`it holds a ${format} file of more than ${inMebibytes(MAX_WORK_BYTES)}`);
  const bytes = (await readFile(file)).subarray(start);
  return (await { xz: unxz, bzip2: bunzip2, zstd: unzstd }[format](bytes, sink)) < bytes.length;
}

// Each of the following functions returns how many bytes of its input it used.

const XZ_MAGIC = Buffer.from('\xfd7zXZ\0', 'latin1');

/** The library stops after one stream, so the file is cut where one stream's footer meets the next one's header. */
async function unxz(bytes: Buffer, sink: Sink): Promise<number> {
  const { XzReadableStream } = (await import('xz-decompress')).default;
  const starts = [0];
  for (let at = bytes.indexOf(XZ_MAGIC, 1); at > 0; at = bytes.indexOf(XZ_MAGIC, at + 1)) {
    const before = bytes.subarray(starts.at(-1), at);
    const end = before.findLastIndex((byte) => byte !== 0) + 1;
    // A footer repeats the two bytes of flags from its stream's header, and then ends in "YZ".
    if (before.toString('latin1', end - 4, end) === `${before.toString('latin1', 6, 8)}YZ`) starts.push(at);
  }
  for (const [i, start] of starts.entries()) {
    const input = new ReadableStream<Uint8Array>({
      start(controller): void {
        controller.enqueue(bytes.subarray(start, starts[i + 1]));
        controller.close();
      },
    });
    for await (const chunk of new XzReadableStream(input) as unknown as AsyncIterable<Uint8Array>) sink(chunk);
  }
  return bytes.lastIndexOf('YZ') + 2;
}

async function bunzip2(bytes: Buffer, sink: Sink): Promise<number> {
  const { default: bzip2 } = await import('seek-bzip');
  const pending = new Uint8Array(2 ** 16);
  let [at, filled] = [0, 0];
  const input = Object.assign(new bzip2.Stream(), {
    readByte(): number {
      if (at === bytes.length) throw new Error('unexpected end of file');
      return bytes[at++];
    },
  });
  const output = {
    writeByte(byte: number): void {
      pending[filled++] = byte;
      if (filled < pending.length) return;
      sink(pending);
      filled = 0;
    },
  };
  while (bytes.toString('latin1', at, at + 3) === 'BZh') bzip2.decode(input, output);
  sink(pending.subarray(0, filled));
  return at;
}

const ZSTD_FRAME = 0xfd2fb528;
/** Any value of its lowest four bits marks a skippable frame. */
const ZSTD_SKIPPABLE = 0x184d2a50;

async function unzstd(bytes: Buffer, sink: Sink): Promise<number> {
  const decoder = new (await import('zstddec/stream')).ZSTDDecoder();
  await decoder.init();
  let at = 0;
  while (at + 8 <= bytes.length) {
    const magic = bytes.readUInt32LE(at);
    if ((magic & ~15) === ZSTD_SKIPPABLE) at += 8 + bytes.readUInt32LE(at + 4);
    else if (magic !== ZSTD_FRAME) break;
    else {
      const end = endOfZstdFrame(bytes, at);
      let hasStalled = false;
      for (const chunk of decoder.decodeStreaming([bytes.subarray(at, end)])) {
        // The library does not report damage. It yields nothing instead, for ever.
        if (hasStalled) throw new Error('invalid zstd data');
        hasStalled = chunk.length === 0;
        sink(chunk);
      }
      at = end;
    }
  }
  return at;
}

/** Steps over a frame's header, its blocks and its checksum (RFC 8878, section 3.1.1). */
function endOfZstdFrame(bytes: Buffer, start: number): number {
  const descriptor = bytes[start + 4];
  const isSingleSegment = (descriptor & 0x20) !== 0;
  const dictionaryBytes = [0, 1, 2, 4][descriptor & 3];
  const sizeBytes = [isSingleSegment ? 1 : 0, 2, 4, 8][descriptor >> 6];
  let at = start + 5 + (isSingleSegment ? 0 : 1) + dictionaryBytes + sizeBytes;
  for (let isLast = false; !isLast;) {
    if (at + 3 > bytes.length) throw new Error('unexpected end of file');
    const header = bytes.readUIntLE(at, 3);
    const isRunLength = ((header >> 1) & 3) === 1;
    at += 3 + (isRunLength ? 1 : header >> 3);
    isLast = (header & 1) !== 0;
  }
  return at + (descriptor & 4 ? 4 : 0);
}
