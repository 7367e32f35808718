import type { Cpu } from '../emulator/cpu/cpu.js';
import type { Machine } from '../emulator/machine/machine.js';

export interface Register {
  readonly name: string;
  readonly bits: number;
  /** One of gdb's, or of the feature's. Default: int. */
  readonly type?: string;
  /** Missing if gdb insists on a register that the CPU lacks. */
  readonly read?: () => bigint;
  /** It may keep its old value, or part of it. */
  readonly write?: (value: bigint) => void;
}

/** A set of registers, by the name that gdb knows it by. */
export interface Feature {
  readonly name: string;
  /** As XML. */
  readonly types?: string;
  readonly registers: readonly Register[];
}

/** One CPU as a debugger sees it. It may be used only while that CPU's registers are in the JIT. */
export interface CpuView {
  /** gdb's name for it. */
  readonly architecture: string;
  /** The first has the general registers. */
  readonly features: readonly Feature[];
  /** Whether gdb expects a watchpoint to be reported once the access has been made. */
  readonly stopsAfterAccess: boolean;
  /** In the form that the JIT has it. */
  address(value: bigint): number;
  /** The offset in RAM of a virtual address, or `FAULT`. It heeds no permissions, and marks no page. */
  locate(address: number): number;
  /** Comes before a single step. True if the CPU slept and has gone to a handler, which is then the step. */
  wake(): boolean;
}

export type MakeCpuView = (cpu: Cpu, machine: Machine) => CpuView;

/** "none" keeps gdb from taking the guest for Linux, and so from stepping by breakpoints, which traps would escape. */
export function describeTarget({ architecture, features }: CpuView): string {
  const register = ({ name, bits, type = 'int' }: Register): string =>
    `<reg name="${name}" bitsize="${bits}" type="${type}"/>`;
  const feature = ({ name, types = '', registers }: Feature): string =>
    `<feature name="${name}">${types}${registers.map(register).join('')}</feature>`;
  return `<?xml version="1.0"?><target><architecture>${architecture}</architecture><osabi>none</osabi>${features.map(feature).join('')}</target>`;
}

export const named = (names: string): string[] => names.split(' ');
