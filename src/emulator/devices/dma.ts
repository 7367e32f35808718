import type { Engine } from '../jit/engine.js';

/** RAM as a device reaches it, by physical address. */
export class Dma {
  constructor(
    private readonly engine: Engine,
    private readonly ramStart: number,
  ) {}

  /** Undefined unless all the bytes are RAM. */
  toRead(address: number, length: number): Uint8Array | undefined {
    const offset = address - this.ramStart;
    const { engine } = this;
    return offset >= 0 && offset + length <= engine.ram.length ? engine.ramAt(offset, length) : undefined;
  }

  /** They must be written before the guest runs again. */
  toWrite(address: number, length: number): Uint8Array | undefined {
    const bytes = this.toRead(address, length);
    if (bytes) this.engine.willWrite(address - this.ramStart, length);
    return bytes;
  }
}
