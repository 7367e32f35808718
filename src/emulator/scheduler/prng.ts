import type { Stateful } from '../state.js';

/** Makes seeded random numbers by passing a Weyl sequence through an integer hash. */
export class Prng implements Stateful {
  readonly savedFields = ['state'];
  private state: number;

  constructor(seed: number) {
    this.state = scramble(seed);
  }

  below(limit: number): number {
    this.state = (this.state + 0x9e3779b9) | 0;
    return (scramble(this.state) >>> 1) % limit;
  }
}

function scramble(value: number): number {
  const once = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return twice ^ (twice >>> 16);
}
