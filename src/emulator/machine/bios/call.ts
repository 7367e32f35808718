import { ES, ESP, GENERAL, SELECTORS, SS } from '../../cpu/x86/state.js';
import type { Bus } from '../../devices/bus.js';
import type { Jit } from '../../jit/jit.js';
import { MMIO } from '../../memory/mmu.js';

/** What the BIOS needs of a PC to reach its memory. */
export interface BiosMemory {
  readonly jit: Jit;
  readonly bus: Bus;
  readonly addressMask: number;
  ramOffsetOf(physical: number): number;
}

/** The fields of the BIOS data area. */
// prettier-ignore
export const BiosData = {
  serialPort: 0x400, extendedSegment: 0x40e, equipment: 0x410, baseKib: 0x413, videoMode: 0x449, columns: 0x44a,
  pageBytes: 0x44c, pageStart: 0x44e, cursors: 0x450, cursorShape: 0x460, page: 0x462, crtPort: 0x463, diskStatus: 0x474,
  disks: 0x475, lastRow: 0x484, glyphHeight: 0x485, vbeMode: 0x4ba,
};

/** A service returns false if it does not have the function that was asked for. */
export type Service = (call: BiosCall) => boolean;

// prettier-ignore
const REGISTERS = {
  eax: [0, 0, 32], ax: [0, 0, 16], al: [0, 0, 8], ah: [0, 8, 8], ecx: [1, 0, 32], cx: [1, 0, 16], cl: [1, 0, 8], ch: [1, 8, 8],
  edx: [2, 0, 32], dx: [2, 0, 16], dl: [2, 0, 8], dh: [2, 8, 8], ebx: [3, 0, 32], bx: [3, 0, 16], bl: [3, 0, 8], bh: [3, 8, 8],
  bp: [5, 0, 16], si: [6, 0, 16], di: [7, 0, 16],
} satisfies Record<string, [number: number, shift: number, bits: number]>;
type Register = keyof typeof REGISTERS;

/** The offsets in the frame that `int` pushes in real mode. */
const Frame = { ip: 0, cs: 2, flags: 4 };
const CARRY = 1;

/** Gives a service the registers and the memory of the real-mode code that has called it. */
export class BiosCall {
  private readonly data = new Int32Array(2);

  constructor(private readonly memory: BiosMemory) {}

  /** Returns the address of the instruction to which the call returns. */
  get returnAddress(): number {
    return 16 * this.load(this.inFrame(Frame.cs), 2) + this.load(this.inFrame(Frame.ip), 2);
  }

  get(name: Register): number {
    const [number, shift, bits] = REGISTERS[name];
    return ((this.memory.jit.get(GENERAL[number]) >>> shift) & (2 ** bits - 1)) >>> 0;
  }

  set(values: Partial<Record<Register, number>>): true {
    const { jit } = this.memory;
    for (const [name, value] of Object.entries(values)) {
      const [number, shift, bits] = REGISTERS[name as Register];
      const mask = (2 ** bits - 1) << shift;
      jit.set(GENERAL[number], (jit.get(GENERAL[number]) & ~mask) | ((value << shift) & mask));
    }
    return true;
  }

  /** Sets registers, and clears the carry flag that the caller gets back. */
  succeed(values: Partial<Record<Register, number>>): true {
    this.store(this.inFrame(Frame.flags), 1, this.load(this.inFrame(Frame.flags), 1) & ~CARRY);
    return this.set(values);
  }

  /** Sets the carry flag, and puts a status in ah. */
  fail(ah: number): true {
    this.store(this.inFrame(Frame.flags), 1, this.load(this.inFrame(Frame.flags), 1) | CARRY);
    return this.set({ ah });
  }

  /** Returns the address that a register points to, in es unless another segment register is given. */
  pointer(name: Register, segment = ES): number {
    return 16 * this.memory.jit.get(SELECTORS[segment]) + this.get(name);
  }

  load(address: number, size: number): number {
    let value = 0;
    for (let i = 0; i < size; i++) value += this.access(address + i) * 256 ** i;
    return value;
  }

  store(address: number, size: number, value: number): void {
    for (let i = 0; i < size; i++) this.access(address + i, (value >> (8 * i)) & 0xff);
  }

  read(address: number, length: number): Uint8Array {
    return Uint8Array.from({ length }, (_, i) => this.access(address + i));
  }

  write(address: number, bytes: Uint8Array): void {
    bytes.forEach((byte, i) => this.access(address + i, byte));
  }

  private inFrame(offset: number): number {
    const { jit } = this.memory;
    return 16 * jit.get(SELECTORS[SS]) + ((jit.get(GENERAL[ESP]) + offset) & 0xffff);
  }

  /** Loads a byte as the CPU would, or stores one if it is given. */
  private access(address: number, byte?: number): number {
    const { jit, bus, addressMask } = this.memory;
    const physical = address & addressMask;
    const offset = this.memory.ramOffsetOf(physical);
    if (offset === MMIO) {
      this.data[0] = byte ?? 0;
      bus.select(physical, 1);
      bus.transfer(byte !== undefined, 1, this.data);
      return this.data[0] & 0xff;
    }
    if (byte === undefined) return jit.ram.bytes[jit.ram.hostAddress(offset)];
    jit.willWrite(offset, 1);
    return (jit.ram.bytes[jit.ram.hostAddress(offset)] = byte);
  }
}
