// The addresses of an x86 CPU's registers in the JIT's memory, and the causes of its traps.

import { REGISTERS } from '../../memory/layout.js';
import { Global, type ValueType } from '../../wasm/values.js';

let end = REGISTERS;
function allocate<T extends ValueType>(type: T): Global<T> {
  const bytes = type === 'i64' ? 8 : 4;
  end = Math.ceil(end / bytes) * bytes + bytes;
  return new Global(type, end - bytes);
}
const word = (): Global => allocate('i32');
function area(bytes: number): number {
  end = Math.ceil(end / 8) * 8 + bytes;
  return end - bytes;
}
const several = <T>(length: number, make: () => T): T[] => Array.from({ length }, make);

export const [EAX, ECX, EDX, EBX, ESP, EBP, ESI, EDI] = [0, 1, 2, 3, 4, 5, 6, 7];
/** The number of ah among the byte registers. */
export const AH = 4;
export const GENERAL = several(8, word);

// The status flags, in the form that flags.ts describes.
export const RESULT = allocate('i64');
export const MINUEND = word();
export const SUBTRAHEND = word();
/** The direction flag, which is 0 or 1. */
export const DIRECTION = word();

export const [ES, CS, SS, DS, FS, GS, LDTR, TR] = [0, 1, 2, 3, 4, 5, 6, 7];
export const SELECTORS = several(8, word);

/** The part of the x87's state that an instruction which stores to memory can change. */
export interface FpuStackState {
  /** The status word, without its TOP field. */
  readonly status: Global;
  readonly top: Global;
  /** A bit for each physical register, which is set unless the register is empty. */
  readonly occupied: Global;
}
const fpuStackState = (): FpuStackState => ({ status: word(), top: word(), occupied: word() });

/** An x87 register has 64 bits of significand, then a word with the sign and the exponent. */
export const FPU_REGISTER_BYTES = 12;
export const FPU = {
  /** The address of the eight physical registers. */
  registers: area(8 * FPU_REGISTER_BYTES),
  control: word(),
  ...fpuStackState(),
  // These record the last instruction: its address, its opcode, and the address of its memory operand.
  ip: word(),
  cs: word(),
  opcode: word(),
  dp: word(),
  ds: word(),
};

/** The end of the registers that a program under the built-in kernel uses. */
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
/** The system flags that any ring may change. `SYSTEM_FLAGS` holds these, and also IF and IOPL. */
export const UNPRIVILEGED_FLAGS = Flag.TF | Flag.NT | Flag.AC | Flag.ID;
export const SYSTEM_FLAGS = word();
/** The pc after the last sti or load of ss. No interrupt comes before the instruction there. */
export const INTERRUPT_SHADOW = word();

export const CONTROL = several(5, word);
export const [CR0, , CR2, CR3, CR4] = CONTROL;
export const Cr0 = {
  PE: 1,
  MP: 1 << 1,
  EM: 1 << 2,
  TS: 1 << 3,
  ET: 1 << 4,
  NE: 1 << 5,
  WP: 1 << 16,
  PG: 1 << 31,
} as const;
export const Cr4 = { PSE: 1 << 4, PAE: 1 << 5 } as const;
export const DEBUG = several(8, word);

export interface TableRegister {
  readonly base: Global;
  readonly limit: Global;
}
export const [GDTR, IDTR] = several(2, (): TableRegister => ({ base: word(), limit: word() }));

/**
 * The descriptor caches of es to gs. `readable` and `writable` count the bytes that can be accessed from the offset
 * `lowest` on. `entry` holds the descriptor's two words if it came from the GDT with its accessed bit set, and zeros
 * otherwise.
 */
export const SEGMENTS = several(6, () => ({
  base: word(),
  lowest: word(),
  readable: allocate('i64'),
  writable: allocate('i64'),
  entry: several(2, word),
}));

/** The highest offset in the code segment. */
export const CODE_LIMIT = word();

export const CORE_END = end;

/** This word is nonzero if turning interrupts on must leave translated code. */
export const EXITS_ON_UNMASK = word();
/** The arguments that an instruction passes to the host with its trap. */
export const ARGUMENTS = several(4, word);
/** The address of a copy of an x87 instruction's memory operand, which has up to 108 bytes. */
export const FPU_OPERAND = area(112);
/** The state that the x87 takes on once an instruction's store has succeeded. */
export const FPU_AFTER_STORE = fpuStackState();
/** The register number that means "none" in `ARGUMENTS`. */
export const NO_REGISTER = 8;

/** Why an instruction left translated code. `TRAP` holds one of these, plus the instruction's length << 16. */
export const TrapCause = {
  divide: 0,
  invalid: 1,
  privileged: 2,
  outsideSegment: 3,
  outsideStack: 4,
  /** A jump, call or return would pass the limit of cs. It takes the target. */
  outsideCode: 5,
  /** cr0 forbids the use of the x87. */
  fpuUnavailable: 6,
  /** An earlier x87 instruction has raised an unmasked exception. */
  fpuError: 7,

  // With these two causes, the instruction is already complete.
  interruptsEnabled: 8,
  lockContended: 9,

  // For the remaining causes, the host emulates the instruction.
  /** Takes the segment register, the selector, and a general register with the value that it gets on success. */
  loadSegment: 10,
  /** Takes the control register's number and its new value. */
  writeControl: 11,
  /** A far jump or call takes the selector, the offset and the operand size. */
  farJump: 12,
  farCall: 13,
  /** Takes the operand size and the number of bytes of arguments to pop. */
  farReturn: 14,
  /** Takes the operand size. */
  interruptReturn: 15,
  /** `input` and `output` take the port and the size. */
  input: 16,
  output: 17,
  /** The string forms take the size, the segment, the address size, and whether the instruction repeats. */
  inputString: 18,
  outputString: 19,
  halt: 20,
  cpuid: 21,
  rdtsc: 22,
  rdmsr: 23,
  wrmsr: 24,

  /** The cause of an `int` is this number plus its vector. */
  interrupt: 0x100,
} as const;
