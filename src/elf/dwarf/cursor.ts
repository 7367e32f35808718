import { viewOf } from '../../bytes.js';

/** This value in place of a unit's length marks 64-bit DWARF: offsets have 64 bits, and the real length follows. */
const LONG_FORMAT = 0xffffffff;
const MAX_LEB_BYTES = 20;

/** Reads little-endian numbers, rounded above 2^53. Throws a RangeError at the end of its bytes. */
export class Cursor {
  private readonly view: DataView;

  constructor(
    readonly bytes: Uint8Array,
    public at = 0,
  ) {
    this.view = viewOf(bytes);
  }

  get left(): number {
    return this.bytes.length - this.at;
  }

  unsigned(size: number): number {
    let value = 0;
    for (let i = 0; i < size; i++) value += this.view.getUint8(this.at++) * 256 ** i;
    return value;
  }

  leb(isSigned = false): number {
    for (let value = 0, i = 0; i < MAX_LEB_BYTES; i++) {
      const byte = this.unsigned(1);
      if (byte < 0x80) return value + (isSigned && byte & 0x40 ? byte - 0x80 : byte) * 128 ** i;
      value += (byte & 0x7f) * 128 ** i;
    }
    throw new RangeError('endless number');
  }

  /** Skips `length` bytes, or a NUL-terminated string if no length is given. Returns the offset of what was skipped. */
  skip(length?: number): number {
    const start = this.at;
    if (length === undefined) while (this.unsigned(1) !== 0);
    else this.at += length;
    return start;
  }

  /** Skips a unit that starts with its length. The returned `body` reads that unit, and ends where it does. */
  unit(): { body: Cursor; offsetBytes: number } {
    const first = this.unsigned(4);
    const [length, offsetBytes] = first === LONG_FORMAT ? [this.unsigned(8), 8] : [first, 4];
    const start = this.skip(length);
    return { body: new Cursor(this.bytes.subarray(0, this.at), start), offsetBytes };
  }
}

/** Runs `work`, and returns undefined if it meets damaged data, which a RangeError signals. */
export function untilDamage<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}
