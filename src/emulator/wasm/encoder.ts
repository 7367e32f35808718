/** A piece of a function's body. A callback runs when the body is encoded, so it can depend on later decisions. */
export type Code = number | readonly Code[] | ((encoder: Encoder) => void);

/** Names a block or a loop. Any object will do. */
export type Label = object;

export function unsignedLeb(value: number): Code {
  return value < 0x80 ? value : [(value & 0x7f) | 0x80, unsignedLeb(value >>> 7)];
}

export function signedLeb(value: number): Code {
  return value >= -0x40 && value < 0x40 ? value & 0x7f : [(value & 0x7f) | 0x80, signedLeb(value >> 7)];
}

export function signedLeb64(value: bigint): Code {
  return value >= -0x40n && value < 0x40n
    ? Number(value & 0x7fn)
    : [Number(value & 0x7fn) | 0x80, signedLeb64(value >> 7n)];
}

/** Encoders never nest, so one buffer serves them all. */
let buffer = new Uint8Array(0x10000);

/** Flattens code into bytes, and turns labels into depths. */
export class Encoder {
  readonly hints: { offset: number; likely: boolean }[] = [];
  private length = 0;
  private readonly openLabels: (Label | undefined)[] = [];

  /** Returns the bytes written. Call this before another encoder writes, since all encoders share one buffer. */
  finish(): Uint8Array<ArrayBuffer> {
    return buffer.slice(0, this.length);
  }

  write(code: Code): void {
    if (typeof code === 'function') return code(this);
    if (typeof code === 'number') return this.writeByte(code);
    for (let i = 0; i < code.length; i++) {
      const part = code[i];
      if (typeof part === 'number') this.writeByte(part);
      else this.write(part);
    }
  }

  writeBytes(bytes: Uint8Array): void {
    while (this.length + bytes.length > buffer.length) grow();
    buffer.set(bytes, this.length);
    this.length += bytes.length;
  }

  open(label?: Label): void {
    this.openLabels.push(label);
  }

  close(): void {
    this.openLabels.pop();
  }

  writeDepth(label: Label): void {
    const index = this.openLabels.lastIndexOf(label);
    if (index < 0) throw new Error('branch to a label that is not open');
    this.write(unsignedLeb(this.openLabels.length - 1 - index));
  }

  /** Records a branch hint for the branch that is written next. */
  hint(likely: boolean): void {
    this.hints.push({ offset: this.length, likely });
  }

  private writeByte(byte: number): void {
    if (this.length === buffer.length) grow();
    buffer[this.length++] = byte;
  }
}

function grow(): void {
  const larger = new Uint8Array(2 * buffer.length);
  larger.set(buffer);
  buffer = larger;
}
