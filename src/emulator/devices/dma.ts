import type { Engine } from '../jit/jit.js';

/** RAM as a device reaches it, by physical address. */
export class Dma {
  constructor(
    private readonly engine: Engine,
    private readonly ramStart: number,
  ) {}

  holds(address: number, length: number): boolean {
    return address >= this.ramStart && address - this.ramStart + length <= this.engine.ram.size;
  }

  read(address: number, length: number): Uint8Array {
    return this.engine.ram.read(address - this.ramStart, length);
  }

  /** In pieces, which must be written before the guest runs again. */
  toWrite(address: number, length: number): Uint8Array[] {
    return this.engine.toWrite(address - this.ramStart, length);
  }
}
