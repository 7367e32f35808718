/** Set XV6_SEED to try other cases. */
export const SEED = Number(process.env.XV6_SEED ?? 1);

/** A seeded source for generators whose later choices depend on earlier ones. */
export class Random {
  private state: number;

  constructor(stream: number) {
    this.state = Math.imul(SEED, 1_000_003) + stream;
  }

  word() {
    let mixed = (this.state = (this.state + 0x9e3779b9) | 0);
    mixed = Math.imul(mixed ^ (mixed >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return (mixed ^ (mixed >>> 16)) >>> 0;
  }

  below(limit: number) {
    return this.word() % limit;
  }

  oneIn(odds: number) {
    return this.below(odds) === 0;
  }

  pick<T>(choices: readonly T[]) {
    return choices[this.below(choices.length)];
  }

  /** Half of these are made of bytes at the edges of their range, where carries and overflows happen. */
  edgyWord() {
    if (this.oneIn(2)) return this.word();
    const [rest, top] = [this.pick([0, 0xff]), () => this.pick([0, 1, 0x0f, 0x10, 0x7f, 0x80, 0xfe, 0xff])];
    return [0, 8, 16, 24].reduce((word, shift) => word | ((this.oneIn(2) ? rest : top()) << shift), 0) >>> 0;
  }

  /** A copy with a few bytes or words changed inside the ranges, and sometimes cut short. */
  mutate(original: Uint8Array, ranges: [number, number][] = [[0, original.length]]) {
    const bytes = Buffer.from(original);
    for (let changes = 1 + this.below(4); changes > 0; changes--) {
      const [start, end] = this.pick(ranges);
      const at = Math.min(start + this.below(end - start), bytes.length - 4);
      if (this.oneIn(2)) bytes[at] = this.word();
      else bytes.writeUInt32LE(this.edgyWord(), at & ~3);
    }
    return this.oneIn(10) ? bytes.subarray(0, this.below(bytes.length)) : bytes;
  }
}
