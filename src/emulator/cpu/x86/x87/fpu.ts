import type { Global } from '../../../wasm/values.js';
import { FPU, FPU_OPERAND, FPU_REGISTER_BYTES, type FpuStackState } from '../state.js';
import { EXTENDED, INDEFINITE, pack, type Real, unpack, UNSUPPORTED } from './real.js';
import { FloatEnvironment } from './rounding.js';
import { ALL_EXCEPTIONS, ControlBits, FpuException, Status, TOP_SHIFT } from './words.js';

const Tag = { valid: 0, zero: 1, special: 2, empty: 3 };
export const INDEFINITE_BITS = pack(INDEFINITE, EXTENDED);

/**
 * The x87's registers, as the host sees them. An instance works on a copy of the control, status and tag words, which
 * it takes from the JIT's memory when it is made, and puts back in `commit`.
 */
export class Fpu extends FloatEnvironment {
  top: number;
  /** A bit for each physical register, which is set unless the register is empty. */
  occupied: number;

  constructor(private readonly memory: DataView) {
    super();
    this.control = this.get(FPU.control);
    this.status = this.get(FPU.status);
    this.top = this.get(FPU.top);
    this.occupied = this.get(FPU.occupied);
  }

  commit(to: FpuStackState = FPU): void {
    const isPending = (this.status & ~this.control & ALL_EXCEPTIONS) !== 0;
    const summary = Status.errorSummary | Status.busy;
    this.set(FPU.control, (this.control & ControlBits.writable) | ControlBits.alwaysSet);
    this.set(to.status, isPending ? this.status | summary : this.status & ~(summary | Status.isSignalled));
    this.set(to.top, this.top);
    this.set(to.occupied, this.occupied);
  }

  get(variable: Global): number {
    return this.memory.getUint32(variable.address, true);
  }

  set(variable: Global, value: number): void {
    this.memory.setUint32(variable.address, value, true);
  }

  get statusWord(): number {
    return (this.status & 0xffff) | (this.top << TOP_SHIFT);
  }

  set statusWord(word: number) {
    this.status = word & 0xffff & ~(7 << TOP_SHIFT);
    this.top = (word >> TOP_SHIFT) & 7;
  }

  /** As on hardware, only "empty" is kept of a tag. The rest follows from the register's contents. */
  get tagWord(): number {
    let word = 0;
    for (let i = 0; i < 8; i++) {
      const { kind, isDenormal } = unpack(this.bits(i), EXTENDED);
      const tag = kind === 'zero' ? Tag.zero : kind === 'finite' && !isDenormal ? Tag.valid : Tag.special;
      word |= (this.isEmpty(i) ? Tag.empty : tag) << (2 * this.physical(i));
    }
    return word;
  }

  set tagWord(word: number) {
    this.occupied = 0;
    for (let n = 0; n < 8; n++) if (((word >> (2 * n)) & 3) !== Tag.empty) this.occupied |= 1 << n;
  }

  isEmpty(i: number): boolean {
    return !(this.occupied & (1 << this.physical(i)));
  }

  /** Returns the 80 bits of st(i), even if it is empty. */
  bits(i: number): bigint {
    const at = this.addressOf(i);
    return this.memory.getBigUint64(at, true) | (BigInt(this.memory.getUint32(at + 8, true)) << 64n);
  }

  /** Sets the 80 bits of st(i), and leaves its tag alone. */
  setBits(i: number, bits: bigint): void {
    const at = this.addressOf(i);
    this.memory.setBigUint64(at, bits, true);
    this.memory.setUint32(at + 8, Number(bits >> 64n), true);
  }

  /** Raises a stack underflow if st(i) is empty, and says whether it did. */
  underflows(i: number): boolean {
    if (this.isEmpty(i)) this.stackFault(0);
    return this.isEmpty(i);
  }

  /** Raises a stack overflow if there is no room for a push, and says whether it did. */
  overflows(): boolean {
    if (!this.isEmpty(7)) this.stackFault(Status.C1);
    return !this.isEmpty(7);
  }

  /** Reads st(i) for a move. */
  readBits(i: number): bigint {
    return this.underflows(i) ? INDEFINITE_BITS : this.bits(i);
  }

  /** Reads st(i) for a computation. An empty register reads as a value that makes every operation invalid. */
  read(i: number): Real {
    return this.underflows(i) ? UNSUPPORTED : unpack(this.bits(i), EXTENDED);
  }

  write(i: number, value: Real | bigint): void {
    this.setBits(i, typeof value === 'bigint' ? value : pack(value, EXTENDED));
    this.occupied |= 1 << this.physical(i);
  }

  push(value: Real | bigint): void {
    this.rotate(-1);
    this.write(0, value);
  }

  pop(): void {
    this.free(0);
    this.rotate(1);
  }

  free(i: number): void {
    this.occupied &= ~(1 << this.physical(i));
  }

  rotate(step: number): void {
    this.top = this.physical(step);
  }

  /** Reads an even number of bytes of the instruction's memory operand. */
  loadOperand(offset: number, bytes: number): bigint {
    let bits = 0n;
    for (let at = offset + bytes - 2; at >= offset; at -= 2)
      bits = (bits << 16n) | BigInt(this.memory.getUint16(FPU_OPERAND + at, true));
    return bits;
  }

  storeOperand(offset: number, bytes: number, bits: bigint): void {
    for (let at = offset; at < offset + bytes; at += 2, bits >>= 16n)
      this.memory.setUint16(FPU_OPERAND + at, Number(bits & 0xffffn), true);
  }

  private stackFault(direction: number): void {
    this.setStatus(Status.C1, Status.stackFault | direction);
    this.raise(FpuException.invalid);
  }

  private physical(i: number): number {
    return (this.top + i) & 7;
  }

  private addressOf(i: number): number {
    return FPU.registers + FPU_REGISTER_BYTES * this.physical(i);
  }
}
