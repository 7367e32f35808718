import type { Jit } from '../jit/jit.js';

/** RAM as a device reaches it, by physical address. */
export class Dma {
  constructor(
    private readonly jit: Jit,
    private readonly ramStart: number,
    private readonly ramBytes = jit.ram.size,
  ) {}

  contains(address: number, length: number): boolean {
    return address >= this.ramStart && address - this.ramStart + length <= this.ramBytes;
  }

  read(address: number, length: number): Uint8Array {
    return this.jit.ram.read(address - this.ramStart, length);
  }

  /** Returns views of a range, one for each page. The caller must write to them before the guest runs again. */
  mapForWrite(address: number, length: number): Uint8Array[] {
    return this.jit.mapForWrite(address - this.ramStart, length);
  }
}
