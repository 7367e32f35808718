// The fields of the x87's status and control words, and of the argument that translated code passes to a helper.

/** Each exception's flag in the status word, which is also its mask in the control word. */
export const FpuException = { invalid: 1, denormal: 2, zeroDivide: 4, overflow: 8, underflow: 16, precision: 32 };
export const ALL_EXCEPTIONS = 0x3f;

export const Status = {
  stackFault: 1 << 6,
  errorSummary: 1 << 7,
  C0: 1 << 8,
  C1: 1 << 9,
  C2: 1 << 10,
  C3: 1 << 14,
  busy: 1 << 15,
  /** This bit is not the guest's. It says that the pending error has been sent to the PC's interrupt controller. */
  isSignalled: 1 << 16,
} as const;
export const CONDITION_CODES = Status.C0 | Status.C1 | Status.C2 | Status.C3;
export const TOP_SHIFT = 11;

/** The condition codes that a comparison sets. Shifted right by 8, they are the CF, PF and ZF that fcomi sets. */
export const Ordering = { greater: 0, less: Status.C0, equal: Status.C3, unordered: Status.C0 | Status.C2 | Status.C3 };

/** The control word after fninit, which masks every exception, and rounds to the nearest with 64 bits of precision. */
export const INITIAL_CONTROL = 0x37f;
/** The reserved bits of the control word read as 0, except for one that reads as 1. */
export const ControlBits = { writable: 0x1f3f, alwaysSet: 0x40 };
export const PRECISION_SHIFT = 8;
/** The bits of a significand, by the control word's precision field. The value 1 is reserved. */
export const PRECISIONS = [24, 64, 53, 64];
export const ROUNDING_SHIFT = 10;
export const Rounding = { nearest: 0, down: 1, up: 2, towardZero: 3 } as const;

/** A helper's argument has the i of st(i) in its low three bits, and these flags above them. */
export const Argument = { index: 7, conditionHolds: 8, is16Bit: 16, isRealMode: 32 } as const;

const EXCEPTION_NAMES = ['invalid operation', 'denormal operand', 'division by zero', 'overflow', 'underflow'];

/** Describes the first of the pending exceptions, which are the flags of the status word that are not masked. */
export function describeFpuError(pending: number): string {
  const name = EXCEPTION_NAMES.find((_, i) => pending & (1 << i)) ?? 'inexact result';
  return `an earlier x87 instruction raised the exception "${name}", which the control word does not mask`;
}
