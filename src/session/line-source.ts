import { concat, utf8 } from '../bytes.js';
import { NEWLINE, RETURN } from './keys.js';
import { markedEncoding } from '../text.js';

/** Text, bytes, or a stream of bytes. */
export type Input = string | Uint8Array | AsyncIterable<Uint8Array>;

const MAX_PIECE_BYTES = 0x10000;

export async function* chunksOf(input: Input): AsyncGenerator<Uint8Array> {
  if (typeof input === 'string') yield utf8(input);
  else if (input instanceof Uint8Array) yield input;
  else yield* input;
}

/**
 * Converts text to what would be typed: in UTF-8 if a byte-order mark declares an encoding, and with LF for CRLF and
 * CR.
 */
export async function* asTyped(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let previous = 0;
  const withLineFeeds = (bytes: Uint8Array): Uint8Array =>
    bytes
      .filter((byte) => {
        const endsCrLf = byte === NEWLINE && previous === RETURN;
        previous = byte;
        return !endsCrLf;
      })
      .map((byte) => (byte === RETURN ? NEWLINE : byte));

  let head: Uint8Array | undefined = new Uint8Array();
  let decoder: TextDecoder | undefined;
  for await (let chunk of chunks) {
    if (head) {
      chunk = head = concat([head, chunk]);
      if (head.length < 3 && !head.includes(NEWLINE)) continue;
      const encoding = markedEncoding(head);
      decoder = encoding && new TextDecoder(encoding);
      head = undefined;
    }
    yield withLineFeeds(decoder ? utf8(decoder.decode(chunk, { stream: true })) : chunk);
  }
  if (head && !markedEncoding(head)) yield withLineFeeds(head);
}

/** Cuts a stream into lines, so that what the guest reads does not depend on how the bytes arrived. */
export class LineSource {
  private buffered: Uint8Array = new Uint8Array();
  private hasEnded = false;
  private arrival?: Promise<void>;
  /** Whether the stream has delivered anything yet, even just its end. */
  hasDelivered = false;

  constructor(
    private readonly chunks: AsyncIterator<Uint8Array>,
    private readonly isLineEnd = (byte: number): boolean => byte === NEWLINE,
  ) {}

  /**
   * Returns the next line with its terminator, or 64 KiB of a longer line. Returns an empty array at the end of the
   * stream, and undefined if more has to arrive first.
   */
  take(): Uint8Array | undefined {
    const window = this.buffered.subarray(0, MAX_PIECE_BYTES);
    const lineEnd = window.findIndex(this.isLineEnd) + 1;
    if (lineEnd === 0 && window.length < MAX_PIECE_BYTES && !this.hasEnded) return undefined;
    const piece = lineEnd ? window.subarray(0, lineEnd) : window;
    this.buffered = this.buffered.subarray(piece.length);
    return piece;
  }

  more(): Promise<void> {
    return (this.arrival ??= this.chunks.next().then((next) => {
      this.arrival = undefined;
      this.hasDelivered = true;
      if (next.done) this.hasEnded = true;
      else this.buffered = concat([this.buffered, next.value]);
    }));
  }

  /** Treats the stream as over. */
  abandon(): void {
    this.hasEnded = this.hasDelivered = true;
  }
}
