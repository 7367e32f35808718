// The results of cpuid, rdtsc and rdmsr.
import { utf8, viewOf } from '../../../../bytes.js';
import { APIC_ADDRESS } from '../../../devices/local-apic.js';
import type { Jit } from '../../../jit/jit.js';
import { highWord } from '../../../memory/layout.js';
import { EAX, ECX, EDX, GENERAL, TrapCause } from '../state.js';

const VENDOR = viewOf(utf8('xv6 built-in'));
/** The signature of a family 6 processor. */
export const CPU_SIGNATURE = 0x600;
const Feature = {
  FPU: 1,
  PSE: 1 << 3,
  TSC: 1 << 4,
  MSR: 1 << 5,
  CX8: 1 << 8,
  APIC: 1 << 9,
  PGE: 1 << 13,
  CMOV: 1 << 15,
};
export const CPU_FEATURES = Object.values(Feature).reduce((all, each) => all | each);

const Msr = { timeStampCounter: 0x10, apicBase: 0x1b };
const ApicBase = { isBootCpu: 1 << 8, enabled: 1 << 11 };

/** Puts the result of cpuid, rdtsc or rdmsr in the registers. */
export function emulateQuery(jit: Jit, cause: number, cpu: number, time: number): void {
  if (cause === TrapCause.cpuid)
    return cpuid(jit.get(GENERAL[EAX]), cpu).forEach((value, i) => jit.set(GENERAL[i], value));
  const value = cause === TrapCause.rdtsc ? time : readMsr(jit.get(GENERAL[ECX]), cpu, time);
  jit.set(GENERAL[EAX], value);
  jit.set(GENERAL[EDX], highWord(value));
}

/** Returns a cpuid leaf as eax, ecx, edx and ebx, which is the order of their register numbers. */
function cpuid(leaf: number, cpu: number): number[] {
  if (leaf !== 0) return [CPU_SIGNATURE, 0, CPU_FEATURES, cpu << 24];
  return [1, ...[8, 4, 0].map((offset) => VENDOR.getInt32(offset, true))];
}

/** As on QEMU, an unknown register reads as 0. */
function readMsr(number: number, cpu: number, time: number): number {
  if (number === Msr.apicBase) return APIC_ADDRESS + ApicBase.enabled + (cpu === 0 ? ApicBase.isBootCpu : 0);
  return number === Msr.timeStampCounter ? time : 0;
}
