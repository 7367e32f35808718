import { scatter, viewOf } from '../../../bytes.js';
import type { NicWiring } from '../netdev.js';

const DESCRIPTOR_BYTES = 16;
/** Each ring's registers lie at these distances, in words, from the low half of its base address. */
const Field = { baseHigh: 1, length: 2, head: 4, tail: 6 };
const OUTSIDE_RAM = 'the e1000 was given a descriptor or a buffer outside RAM. The card needs physical addresses.';

/** A ring of descriptors in the guest's RAM. The card owns those from the head up to, but not including, the tail. */
export class Ring {
  constructor(
    /** @unsaved The card saves its registers. */
    private readonly registers: Uint32Array,
    private readonly baseRegister: number,
    /** @unsaved The board saves what it refers to. */
    private readonly wiring: NicWiring,
  ) {}

  get size(): number {
    return this.field(Field.length) / DESCRIPTOR_BYTES;
  }

  /** Returns how many descriptors the card owns. A tail past the ring's end is never reached, so it gives them all. */
  get available(): number {
    const [head, tail, { size }] = [this.field(Field.head), this.field(Field.tail), this];
    if (head === tail || size === 0) return 0;
    return tail >= size || head >= size ? size : (tail - head + size) % size;
  }

  /** Returns a copy of the descriptor at the head. */
  peek(): DataView {
    return viewOf(this.read(this.headAddress, DESCRIPTOR_BYTES));
  }

  /** Writes a descriptor's bytes from `offset` on back to the head. */
  writeBack(descriptor: DataView, offset: number): void {
    this.write(this.headAddress + offset, new Uint8Array(descriptor.buffer, offset));
  }

  advance(): void {
    const next = this.field(Field.head) + 1;
    this.registers[this.baseRegister + Field.head] = next < this.size ? next : 0;
  }

  /** Returns a copy of RAM. A range that is not all in RAM reads as zeros. */
  read(address: number, length: number): Uint8Array {
    return this.reaches(address, length) ? this.wiring.dma.read(address, length).slice() : new Uint8Array(length);
  }

  write(address: number, bytes: Uint8Array): void {
    if (this.reaches(address, bytes.length)) scatter(bytes, this.wiring.dma.mapForWrite(address, bytes.length));
  }

  private reaches(address: number, length: number): boolean {
    if (length === 0) return false;
    if (this.wiring.dma.contains(address, length)) return true;
    this.wiring.noticeOnce(OUTSIDE_RAM);
    return false;
  }

  private get headAddress(): number {
    const base = this.field(Field.baseHigh) * 2 ** 32 + this.field(0);
    return base - (this.field(0) % DESCRIPTOR_BYTES) + DESCRIPTOR_BYTES * this.field(Field.head);
  }

  private field(distance: number): number {
    return this.registers[this.baseRegister + distance];
  }
}

/** Returns the address of the buffer that a descriptor names. */
export const bufferOf = (descriptor: DataView): number => Number(descriptor.getBigUint64(0, true));
