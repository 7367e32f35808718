import { REGISTERS } from '../../memory/layout.js';
import { Global, type ValueType } from '../../wasm/values.js';

let end = REGISTERS;
function allocate<T extends ValueType>(type: T): Global<T> {
  const bytes = type === 'i64' ? 8 : 4;
  end = Math.ceil(end / bytes) * bytes + bytes;
  return new Global(type, end - bytes);
}
const word = (): Global => allocate('i32');
const several = <T>(length: number, make: () => T): T[] => Array.from({ length }, make);

export const [EAX, ECX, EDX, EBX, ESP, EBP, ESI, EDI] = [0, 1, 2, 3, 4, 5, 6, 7];
/** Among the byte registers. */
export const AH = 4;
export const GENERAL = several(8, word);

// The status flags, in the form that flags.ts describes.
export const RESULT = allocate('i64');
export const MINUEND = word();
export const SUBTRAHEND = word();
/** DF: 0 or 1. */
export const DIRECTION = word();

export const [ES, CS, SS, DS, FS, GS, LDTR, TR] = [0, 1, 2, 3, 4, 5, 6, 7];
export const SELECTORS = several(8, word);

/** A program under the built-in kernel has no more than this. */
export const STATE_END = end;

export const Flag = {
  always: 1 << 1,
  TF: 1 << 8,
  IF: 1 << 9,
  IOPL: 3 << 12,
  NT: 1 << 14,
  VM: 1 << 17,
  AC: 1 << 18,
  ID: 1 << 21,
} as const;
export const DIRECTION_BIT = 10;
export const IOPL_SHIFT = 12;
/** The bits of EFLAGS that any ring may change in `SYSTEM_FLAGS`. It holds IF and IOPL too. */
export const OPEN_FLAGS = Flag.TF | Flag.NT | Flag.AC | Flag.ID;
export const SYSTEM_FLAGS = word();
/** The pc after the last sti or load of ss. No interrupt comes before the instruction there. */
export const INTERRUPT_SHADOW = word();

export const CONTROL = several(5, word);
export const [CR0, , CR2, CR3, CR4] = CONTROL;
export const Cr0 = { PE: 1, TS: 1 << 3, ET: 1 << 4, WP: 1 << 16, PG: 1 << 31 } as const;
export const Cr4 = { PSE: 1 << 4, PAE: 1 << 5 } as const;
export const DEBUG = several(8, word);

export interface TableRegister {
  readonly base: Global;
  readonly limit: Global;
}
export const [GDTR, IDTR] = several(2, (): TableRegister => ({ base: word(), limit: word() }));

/**
 * For es to gs: how many bytes can be read, and how many written, from the offset `lowest` on. `entry` has the two words
 * of its descriptor, if that came from the GDT and was marked as accessed; or else zeros.
 */
export const SEGMENTS = several(6, () => ({
  base: word(),
  lowest: word(),
  readable: allocate('i64'),
  writable: allocate('i64'),
  entry: several(2, word),
}));

export const CORE_END = end;

/** Not 0 if turning interrupts on must leave translated code. */
export const EXITS_ON_UNMASK = word();
/** What an instruction hands to the host with its trap. */
export const ARGUMENTS = several(4, word);
/** Stands for a register in `ARGUMENTS`. */
export const NO_REGISTER = 8;

/** Why an instruction left translated code. `TRAP` holds one of these, plus the instruction's length << 16. */
export const TrapCause = {
  divide: 0,
  invalid: 1,
  privileged: 2,
  outsideSegment: 3,
  outsideStack: 4,

  // The instruction is complete.
  unmasked: 5,
  spun: 6,

  // The host does the instruction, with these arguments.
  /** Which, its selector, and a general register with the value that it gets if the load succeeds. */
  loadSegment: 7,
  /** Which, and its value. */
  writeControl: 8,
  /** Selector, offset, operand size. */
  farJump: 9,
  farCall: 10,
  /** Operand size, bytes of arguments. */
  farReturn: 11,
  /** Operand size. */
  interruptReturn: 12,
  /** Port, size. */
  input: 13,
  output: 14,
  /** Size, segment, address size, whether it repeats. */
  inputString: 15,
  outputString: 16,
  halt: 17,
  identify: 18,
  readTime: 19,
  readModelRegister: 20,
  writeModelRegister: 21,

  /** Plus the vector of the `int`. */
  interrupt: 0x100,
} as const;
