// The control and status registers, by number.
import { unlikely } from '../../wasm/control.js';
import {
  and,
  eq,
  type Global,
  type I32,
  i32,
  type I64,
  i64,
  isZero,
  low32,
  ltU,
  or,
  select,
  shr,
  widenU,
  xor,
} from '../../wasm/values.js';
import type { InstructionBuilder } from './emitter.js';
import * as state from './state.js';
import { Interrupt, MIDELEG, MIE, MIP_WRITTEN, MSTATUS, Privilege, Status, TrapCause } from './state.js';

interface Csr {
  readonly read: I64;
  /** The value that csrrs and csrrc modify, if `read` also includes signals from outside the register. */
  readonly stored?: I64;
  /** Emits the checks that the CSR's number does not imply, and whatever must come before `read`. */
  guard?(cpu: InstructionBuilder): void;
  /** Emits the write, which must be the instruction's last effect. A read-only CSR has no `write`. */
  write?(cpu: InstructionBuilder, value: I64): void;
}

export const SSTATUS_BITS = Status.SIE | Status.SPIE | Status.SPP | Status.SUM | Status.MXR;
export const MSTATUS_BITS = Object.values(Status).reduce((all: number, bits) => all | bits, 0);
const MAPPING_BITS = Status.MPP | Status.MPRV | Status.SUM | Status.MXR;
/** The fields in the high half of mstatus which say that user and supervisor mode have 64 bits. */
export const [UXL, SXL] = [2n << 32n, 2n << 34n];
const SUPERVISOR_INTERRUPTS = (1 << Interrupt.SSI) | (1 << Interrupt.STI) | (1 << Interrupt.SEI);
const ALL_INTERRUPTS = SUPERVISOR_INTERRUPTS | (SUPERVISOR_INTERRUPTS << 2);
/** All exceptions but the reserved ones and the machine's own ecall. */
const DELEGABLE_EXCEPTIONS = 0xb3ff;
export const MISA = [...'IMACSU'].reduce((bits, letter) => bits | (1n << BigInt(letter.charCodeAt(0) - 65)), 2n << 62n);
const [FIOM, ADUE] = [1n, 1n << 61n];
const TIME_COUNTER = 1;

const merged = (old: I32, value: I64, mask: I32): I32 => xor(old, and(xor(old, low32(value)), mask));

/** Makes a CSR that has a fixed value and ignores writes. */
const constant = (value: bigint): Csr => ({ read: i64(value), write: () => undefined });
const ZERO = constant(0n);

const long = (register: Global<'i64'>, legalise = (value: I64): I64 => value): Csr => ({
  read: register,
  write: (cpu, value) => cpu.block.emit(register.set(legalise(value))),
});

const masked = (register: Global, writable: I32, read: I32 = register): Csr => ({
  read: widenU(read),
  stored: widenU(register),
  write: (cpu, value) => cpu.block.emit(register.set(merged(register, value, writable))),
});

/** Wraps a CSR so that each write exits to the hart with `cause`. */
const exitOnWrite = (cause: number, csr: Csr): Csr => ({
  ...csr,
  write(cpu, value) {
    csr.write?.(cpu, value);
    cpu.block.trapAfter(cause);
  },
});

function status(writable: number, highBits: bigint): Csr {
  return {
    read: or(widenU(and(MSTATUS, writable)), i64(highBits)),
    write({ block, privilege }, value) {
      const old = block.materialize(MSTATUS);
      const wanted = block.materialize(merged(old, value, i32(writable)));
      const namesNoMode = eq(and(wanted, Status.MPP), 2 << state.MPP_SHIFT);
      const now =
        writable & Status.MPP ? block.materialize(select(namesNoMode, and(wanted, ~Status.MPP), wanted)) : wanted;
      block.emit(MSTATUS.set(now));
      block.when(unlikely(and(xor(old, now), MAPPING_BITS)), () => block.trapAfter(TrapCause.wroteMapping));
      const enable = privilege === Privilege.machine ? Status.MIE : Status.SIE;
      block.when(unlikely(and(and(now, enable), state.EXITS_ON_UNMASK)), () =>
        block.trapAfter(TrapCause.interruptsEnabled),
      );
    },
  };
}

function trapRegisters(base: number, { tvec, scratch, epc, cause, tval }: typeof state.MACHINE): [number, Csr][] {
  return [
    [base + 0x05, long(tvec, (value) => select(ltU(and(value, 3), 2), value, tvec))],
    [base + 0x40, long(scratch)],
    [base + 0x41, long(epc, (value) => and(value, ~1))],
    [base + 0x42, long(cause)],
    [base + 0x43, long(tval)],
  ];
}

function requireHostCsrs({ block }: InstructionBuilder): void {
  block.when(isZero(state.HAS_HOST_CSRS), () => block.trap(TrapCause.needsHostCsrs));
}

/** Makes a CSR whose value the `Hart` keeps. The hart supplies it before an access, and is notified of a write. */
const hostCsr = (register: Global<'i64'>, cause: number): Csr =>
  exitOnWrite(cause, { ...long(register), guard: requireHostCsrs });

function checkCounter(cpu: InstructionBuilder, counter: number): void {
  if (cpu.privilege < Privilege.machine) cpu.illegalIf(isZero(and(state.MCOUNTEREN, 1 << counter)));
  if (cpu.privilege < Privilege.supervisor) cpu.illegalIf(isZero(and(state.SCOUNTEREN, 1 << counter)));
}

const userCounter = (read: I64, counter: number): Csr => ({
  read,
  guard(cpu) {
    checkCounter(cpu, counter);
    requireHostCsrs(cpu);
  },
});

const satp: Csr = {
  ...long(state.SATP, (value) => {
    const mode = low32(shr(value, 60));
    return select(or(isZero(mode), eq(mode, state.SV39)), value, state.SATP);
  }),
  guard: (cpu) => void (cpu.privilege < Privilege.machine && cpu.illegalIf(and(MSTATUS, Status.TVM))),
};

const stimecmp: Csr = {
  ...long(state.STIMECMP),
  guard(cpu) {
    checkCounter(cpu, TIME_COUNTER);
    if (cpu.privilege < Privilege.machine) cpu.illegalIf(eq(and(state.MENVCFG, i64(state.MENVCFG_STCE)), 0));
  },
};

/** With Sstc on, only the stimecmp comparator drives the supervisor's timer bit, and software cannot write it. */
const TIMER_IS_WIRED = and(low32(shr(state.MENVCFG, 63 - Interrupt.STI)), 1 << Interrupt.STI);
const MIP = or(MIP_WRITTEN, state.MIP_LINES);

const numbered = (first: number, csrs: readonly Csr[], step = 1): [number, Csr][] =>
  csrs.map((csr, i) => [first + step * i, csr]);
const zeros = (count: number): Csr[] => Array<Csr>(count).fill(ZERO);
const interrupts = (csr: Csr): Csr => exitOnWrite(TrapCause.wroteInterrupts, csr);
const pmp = (register: Global<'i64'>): Csr => hostCsr(register, TrapCause.wrotePmp);

// prettier-ignore
export const CSRS: ReadonlyMap<number, Csr> = new Map([
  [0x100, status(SSTATUS_BITS, UXL)],
  [0x104, interrupts(masked(MIE, MIDELEG, and(MIE, MIDELEG)))],
  [0x106, masked(state.SCOUNTEREN, i32(-1))],
  [0x10a, long(state.SENVCFG, (value) => and(value, i64(FIOM)))],
  [0x144, interrupts(masked(MIP_WRITTEN, and(MIDELEG, 1 << Interrupt.SSI), and(MIP, MIDELEG)))],
  [0x14d, exitOnWrite(TrapCause.wroteTimer, stimecmp)],
  [0x180, exitOnWrite(TrapCause.wroteMapping, satp)],
  ...trapRegisters(0x100, state.SUPERVISOR),

  [0x300, status(MSTATUS_BITS, UXL | SXL)],
  [0x301, constant(MISA)],
  [0x302, masked(state.MEDELEG, i32(DELEGABLE_EXCEPTIONS))],
  [0x303, interrupts(masked(MIDELEG, i32(SUPERVISOR_INTERRUPTS)))],
  [0x304, interrupts(masked(MIE, i32(ALL_INTERRUPTS)))],
  [0x306, masked(state.MCOUNTEREN, i32(-1))],
  [0x30a, exitOnWrite(TrapCause.wroteTimer, long(state.MENVCFG, (value) => and(value, i64(state.MENVCFG_STCE | ADUE | FIOM))))],
  [0x344, interrupts(masked(MIP_WRITTEN, xor(TIMER_IS_WIRED, SUPERVISOR_INTERRUPTS), MIP))],
  ...trapRegisters(0x300, state.MACHINE),
  ...numbered(0x3a0, [...state.PMPCFG.map(pmp), ...zeros(6)], 2),
  ...numbered(0x3b0, [...state.PMPADDR.map(pmp), ...zeros(48)]),

  [0xb00, hostCsr(state.CYCLE, TrapCause.wroteCycle)],
  [0xb02, hostCsr(state.INSTRET, TrapCause.wroteInstret)],
  ...numbered(0xc00, [state.CYCLE, state.TIME, state.INSTRET].map(userCounter)),
  // There are no event counters and no debug triggers, and the vendor has no name.
  [0x320, ZERO], ...numbered(0x323, zeros(29)), ...numbered(0xb03, zeros(29)), ...numbered(0x7a0, zeros(4)),
  ...numbered(0xf11, [i64(0), i64(0), i64(0), widenU(state.MHARTID), i64(0)].map((read) => ({ read }))),
]);
