/** A piece of a function's body. A function is called when the body is encoded, so it can depend on later decisions. */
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

/** Flattens code into bytes, and turns labels into depths. */
export class Encoder {
  readonly bytes: number[] = [];
  readonly hints: { offset: number; likely: boolean }[] = [];
  private readonly openLabels: (Label | undefined)[] = [];

  write(code: Code): void {
    if (typeof code === 'number') this.bytes.push(code);
    else if (typeof code === 'function') code(this);
    else for (let i = 0; i < code.length; i++) this.write(code[i]);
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

  /** Applies to the branch that is written next. */
  hint(likely: boolean): void {
    this.hints.push({ offset: this.bytes.length, likely });
  }
}
