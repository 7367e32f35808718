import { hex } from '../../../text.js';

export const Vector = {
  divide: 0,
  debug: 1,
  nonMaskable: 2,
  breakpoint: 3,
  invalidOpcode: 6,
  deviceNotAvailable: 7,
  doubleFault: 8,
  invalidTss: 10,
  notPresent: 11,
  stackFault: 12,
  generalProtection: 13,
  pageFault: 14,
  fpuError: 16,
} as const;

/** The vectors below this one are reserved for the CPU's exceptions. */
export const FIRST_FREE_VECTOR = 32;
export const DIVIDE_ERROR = 'it divided by zero, or the quotient was too large';

const NAMES: Record<number, string | undefined> = {
  [Vector.divide]: 'divide error',
  [Vector.invalidOpcode]: 'invalid opcode',
  [Vector.deviceNotAvailable]: 'device not available',
  [Vector.doubleFault]: 'double fault',
  [Vector.invalidTss]: 'invalid TSS',
  [Vector.notPresent]: 'segment not present',
  [Vector.stackFault]: 'stack fault',
  [Vector.generalProtection]: 'general protection fault',
  [Vector.pageFault]: 'page fault',
  [Vector.fpuError]: 'x87 floating-point error',
};

export const PageFaultBit = { present: 1, write: 2, user: 4 } as const;
/** The bit of an error code which says that its selector is an index into the IDT. */
export const IDT_BIT = 2;

/** An exception in the guest. Host code that emulates an instruction must throw it before changing any register. */
export class Exception {
  constructor(
    readonly vector: number,
    readonly error?: number,
    /** The linear address of a page fault. */
    readonly address?: number,
  ) {}

  /** Whether `next`, raised on the way to this one's handler, makes a double fault. */
  doublesWith(next: Exception): boolean {
    const contributes = ({ vector }: Exception): boolean =>
      vector === Vector.divide || (vector >= Vector.invalidTss && vector <= Vector.generalProtection);
    return this.vector === Vector.pageFault
      ? contributes(next) || next.vector === Vector.pageFault
      : contributes(this) && contributes(next);
  }

  /** Describes the exception, with `place` inserted after its name. */
  describe(place = ''): string {
    const { vector, error = 0, address } = this;
    const name = `${NAMES[vector] ?? `interrupt ${vector}`}${place}`;
    if (address !== undefined) return `${name} (${error & PageFaultBit.write ? 'writing' : 'reading'} ${hex(address)})`;
    if (error === 0) return name;
    return `${name} (${error & IDT_BIT ? `IDT entry ${error >> 3}` : `selector ${hex(error)}`})`;
  }
}

/** Makes a fault whose error code is a selector without its privilege bits. */
export const selectorFault = (vector: number, selector: number): Exception => new Exception(vector, selector & 0xfffc);
export const protectionFault = (selector = 0): Exception => selectorFault(Vector.generalProtection, selector);

/** Thrown when the guest needs a feature that this CPU lacks. `what` completes a sentence that starts "CPU 0 ...". */
export class Unsupported {
  constructor(readonly what: string) {}
}
