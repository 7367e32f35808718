import { REGISTERS } from '../jit/layout.js';
import { Global } from '../wasm/values.js';

export const [EAX, ECX, EDX, EBX, ESP, EBP, ESI, EDI] = [0, 1, 2, 3, 4, 5, 6, 7];
/** Among the byte registers. */
export const AH = 4;
export const GENERAL = Array.from({ length: 8 }, (_, index) => new Global('i32', REGISTERS + 4 * index));

// The status flags, in the form that flags.ts describes.
export const RESULT = new Global('i64', REGISTERS + 32);
export const MINUEND = new Global('i32', REGISTERS + 40);
export const SUBTRAHEND = new Global('i32', REGISTERS + 44);
/** DF: 0 or 1. */
export const DIRECTION = new Global('i32', REGISTERS + 48);

export const CODE_SELECTOR = new Global('i32', REGISTERS + 52);
export const DATA_SELECTOR = new Global('i32', REGISTERS + 56);

export const STATE_END = REGISTERS + 60;

/** Why an instruction left translated code. `TRAP` holds one of these, plus the instruction's length << 16. */
export const TrapCause = {
  divide: 0,
  invalid: 1,
  privileged: 2,
  /** Plus the vector of the `int`. */
  interrupt: 0x100,
} as const;
