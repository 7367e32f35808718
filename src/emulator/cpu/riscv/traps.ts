// These functions change the registers on entry to a trap and on return from it.
import type { Jit } from '../../jit/jit.js';
import { MISS_ADDRESS, PC_64 } from '../../memory/layout.js';
import type { Global } from '../../wasm/values.js';
import {
  Interrupt,
  MACHINE,
  MEDELEG,
  MIDELEG,
  MPP_SHIFT,
  MSTATUS,
  Privilege,
  RESERVATION,
  Status,
  SUPERVISOR,
} from './state.js';

/** Each level's registers, and its fields of mstatus. */
const LEVELS = {
  supervisor: { ...SUPERVISOR, enabled: Status.SIE, wasEnabled: Status.SPIE, previous: Status.SPP, shift: 8 },
  machine: { ...MACHINE, enabled: Status.MIE, wasEnabled: Status.MPIE, previous: Status.MPP, shift: MPP_SHIFT },
};
const BY_PRIORITY = [Interrupt.MEI, Interrupt.MSI, Interrupt.MTI, Interrupt.SEI, Interrupt.SSI, Interrupt.STI];
const VECTORED = 1;

function assign(words: Int32Array, to: Global<'i64'>, low: number, high: number): void {
  words[to.address >> 2] = low;
  words[(to.address >> 2) + 1] = high;
}

const copy = (words: Int32Array, to: Global<'i64'>, from: Global<'i64'>): void =>
  assign(words, to, words[from.address >> 2], words[(from.address >> 2) + 1]);

/** Drops the reservation of an `lr`, so that the `sc` which follows it fails. */
export const clearReservation = ({ words }: Jit): void => assign(words, RESERVATION, 0, 0);

/** Returns those of the pending and enabled interrupts that the hart would take now. */
export function unmasked(pending: number, privilege: number, mstatus: number, mideleg: number): number {
  const machineTakes = privilege < Privilege.machine || mstatus & Status.MIE;
  const supervisorTakes =
    privilege < Privilege.supervisor || (privilege === Privilege.supervisor && mstatus & Status.SIE);
  return (machineTakes && pending & ~mideleg) || (supervisorTakes && pending & mideleg) || 0;
}

export const highestPriority = (interrupts: number): number =>
  BY_PRIORITY.find((each) => interrupts & (1 << each)) ?? 0;

/** Enters a trap, and returns the new privilege. For `exceptionWithValue`, tval comes from `MISS_ADDRESS`. */
export function enterTrap(
  jit: Jit,
  privilege: number,
  kind: 'interrupt' | 'exception' | 'exceptionWithValue',
  code: number,
): number {
  const { words } = jit;
  const isInterrupt = kind === 'interrupt';
  const isDelegated = privilege < Privilege.machine && (jit.get(isInterrupt ? MIDELEG : MEDELEG) >> code) & 1;
  const { tvec, epc, cause, tval, enabled, wasEnabled, previous, shift } = isDelegated
    ? LEVELS.supervisor
    : LEVELS.machine;
  const status = jit.get(MSTATUS);
  const saved = (status & enabled ? wasEnabled : 0) | (privilege << shift);
  jit.set(MSTATUS, (status & ~(enabled | wasEnabled | previous)) | saved);
  clearReservation(jit);
  copy(words, epc, PC_64);
  assign(words, cause, code, isInterrupt ? 1 << 31 : 0);
  if (kind === 'exceptionWithValue') copy(words, tval, MISS_ADDRESS);
  else assign(words, tval, 0, 0);

  copy(words, PC_64, tvec);
  words[PC_64.address >> 2] &= ~3;
  if (isInterrupt && words[tvec.address >> 2] & VECTORED) jit.pc += 4 * code;
  return isDelegated ? Privilege.supervisor : Privilege.machine;
}

/** Performs `sret` or `mret`. Returns the new privilege. */
export function leaveTrap(jit: Jit, level: keyof typeof LEVELS): number {
  const { epc, enabled, wasEnabled, previous, shift } = LEVELS[level];
  const status = jit.get(MSTATUS);
  const privilege = (status & previous) >> shift;
  const cleared = enabled | previous | (privilege === Privilege.machine ? 0 : Status.MPRV);
  jit.set(MSTATUS, (status & ~cleared) | (status & wasEnabled ? enabled : 0) | wasEnabled);
  clearReservation(jit);
  copy(jit.words, PC_64, epc);
  return privilege;
}
