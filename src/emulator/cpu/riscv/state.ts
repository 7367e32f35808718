// The addresses of a hart's registers in the JIT's memory, and the causes of its traps.

import { REGISTERS } from '../../memory/layout.js';
import { Global } from '../../wasm/values.js';

let next = REGISTERS;
const allocate = <T extends 'i32' | 'i64'>(type: T): Global<T> => new Global(type, (next += 8) - 8);
const long = (): Global<'i64'> => allocate('i64');
/** Allocates a register whose high 32 bits never change. */
const word = (): Global => allocate('i32');

export const X = Array.from({ length: 32 }, long);
export const [RA, SP, T0, FP, A0] = [1, 2, 5, 8, 10];
/** The address of the last `lr` plus 1, or 0 if there is no reservation. */
export const RESERVATION = long();
/** The end of what a user program can change. */
export const STATE_END = next;

/** Allocates the trap registers, of which supervisor and machine mode each have a set. */
const trapRegisters = (): Record<'tvec' | 'scratch' | 'epc' | 'cause' | 'tval', Global<'i64'>> => ({
  tvec: long(),
  scratch: long(),
  epc: long(),
  cause: long(),
  tval: long(),
});
export const SUPERVISOR = trapRegisters();
export const MACHINE = trapRegisters();
export const [MSTATUS, MEDELEG, MIDELEG, MIE, MCOUNTEREN, SCOUNTEREN, MHARTID] = Array.from({ length: 7 }, word);
export const [SATP, STIMECMP, MENVCFG, SENVCFG] = Array.from({ length: 4 }, long);
/** mip has bits that software sets, and bits that devices drive. */
export const [MIP_WRITTEN, MIP_LINES] = [word(), word()];
/** This word is nonzero if an instruction that turns interrupts on must leave translated code. */
export const EXITS_ON_UNMASK = word();
/** The end of the registers that last from one instruction to the next. */
export const HART_END = next;

// The `Hart` keeps these CSRs. It copies them here before an instruction that uses them, and reads back a write.
export const [CYCLE, TIME, INSTRET] = [long(), long(), long()];
export const PMP_ENTRIES = 16;
export const PMPCFG = [long(), long()];
export const PMPADDR = Array.from({ length: PMP_ENTRIES }, long);
/** This word is nonzero while the CSRs above are valid. */
export const HAS_HOST_CSRS = word();

export const Privilege = { user: 0, supervisor: 1, machine: 3 } as const;

export const Status = {
  SIE: 1 << 1,
  MIE: 1 << 3,
  SPIE: 1 << 5,
  MPIE: 1 << 7,
  SPP: 1 << 8,
  MPP: 3 << 11,
  MPRV: 1 << 17,
  SUM: 1 << 18,
  MXR: 1 << 19,
  TVM: 1 << 20,
  TW: 1 << 21,
  TSR: 1 << 22,
} as const;
export const MPP_SHIFT = 11;

/** Each interrupt's bit in mip, which is also its code in mcause. */
export const Interrupt = { SSI: 1, MSI: 3, STI: 5, MTI: 7, SEI: 9, MEI: 11 } as const;

export const SV39 = 8;
export const MENVCFG_STCE = 1n << 63n;

/**
 * Why an instruction left translated code. `TRAP` holds one of these. With the causes before `interruptsEnabled`, the
 * instruction has had no effect; with the others, it is complete.
 */
export const TrapCause = {
  ecall: 0,
  ebreak: 1,
  /** The instruction's bits are in `MISS_ADDRESS`. */
  illegal: 2,
  /** An atomic access is misaligned. Its address is in `MISS_ADDRESS`. */
  misalignedLoad: 3,
  misalignedStore: 4,
  sret: 5,
  mret: 6,
  /** The instruction uses a CSR that the `Hart` keeps. */
  needsHostCsrs: 7,

  interruptsEnabled: 8,
  /** An amoswap replaced a nonzero value with the same value, as it does when a lock is already taken. */
  lockContended: 9,
  wfi: 10,
  wroteMapping: 11,
  wroteInterrupts: 12,
  wroteTimer: 13,
  wrotePmp: 14,
  wroteCycle: 15,
  wroteInstret: 16,
} as const;
