import { REGISTERS } from '../../memory/layout.js';
import { Global } from '../../wasm/values.js';

let next = REGISTERS;
const allocate = <T extends 'i32' | 'i64'>(type: T): Global<T> => new Global(type, (next += 8) - 8);
const long = (): Global<'i64'> => allocate('i64');
/** For a register whose high 32 bits never change. */
const word = (): Global => allocate('i32');

export const X = Array.from({ length: 32 }, long);
export const [RA, SP, T0, FP, A0] = [1, 2, 5, 8, 10];
/** The address of the last `lr`, plus 1; or 0. */
export const RESERVATION = long();
/** The end of what a user program can change. */
export const STATE_END = next;

/** The registers that take a trap, of which the supervisor and the machine each have a set. */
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
/** Not 0 if an instruction that turns interrupts on must leave translated code. */
export const EXITS_ON_UNMASK = word();
/** The end of what changes from one instruction to the next. */
export const HART_END = next;

// These serve one instruction: the hart fills them before it, or takes what it wrote after it.
export const [CYCLE, TIME, INSTRET] = [long(), long(), long()];
export const PMP_ENTRIES = 16;
export const PMPCFG = [long(), long()];
export const PMPADDR = Array.from({ length: PMP_ENTRIES }, long);
/** Not 0 once the hart has filled them. */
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

/** By their bit in mip, and their code in mcause. */
export const Interrupt = { SSI: 1, MSI: 3, STI: 5, MTI: 7, SEI: 9, MEI: 11 } as const;

export const SV39 = 8;
export const MENVCFG_STCE = 1n << 63n;

/** Why an instruction left translated code. `TRAP` holds one of these. Before `unmasked`, it has had no effect. */
export const TrapCause = {
  ecall: 0,
  ebreak: 1,
  /** With its bits in `MISS_ADDRESS`. */
  illegal: 2,
  /** Of an atomic instruction, with the address in `MISS_ADDRESS`. */
  misalignedLoad: 3,
  misalignedStore: 4,
  sret: 5,
  mret: 6,
  /** It needs the registers that serve one instruction. */
  needsHostCsrs: 7,

  unmasked: 8,
  /** It swapped a value for the same one, as when a lock is taken already. */
  spun: 9,
  wfi: 10,
  wroteMapping: 11,
  wroteInterrupts: 12,
  wroteTimer: 13,
  wrotePmp: 14,
  wroteCycle: 15,
  wroteInstret: 16,
} as const;
