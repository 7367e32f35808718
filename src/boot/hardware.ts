import { InputError } from '../errors.js';
import { PAGE_BYTES } from '../targets/index.js';
import { printable } from '../text.js';
import type { KernelFile } from './kernel-file.js';

export const ENGINES = ['builtin', 'qemu'] as const;
export type Engine = (typeof ENGINES)[number];

/** The computer that a real kernel gets. */
export interface HardwareOptions {
  /** Default: `builtin`. */
  engine?: Engine;
  /** Default: what the tree's Makefile says, or 1. */
  cpus?: number;
  /** In MiB, as for QEMU's `-m`, or with a unit: "128M", "1G". Default: 128, or 512 on a PC. */
  memory?: number | string;
  /** Decides how the CPUs of the built-in machine take turns. Default: 0. */
  seed?: number;
  /** Wait for gdb on this port of 127.0.0.1, before the first instruction. With 0, a notice says which port is used. */
  gdb?: number;
}

export interface Hardware {
  readonly engine: Engine;
  readonly cpus: number;
  readonly memoryBytes: number;
  readonly seed: number;
  readonly gdb?: number;
}

const MIB = 2 ** 20;
const UNITS: Record<string, number> = { K: 2 ** 10, M: MIB, G: 2 ** 30 };
const MAX_SEED = 2 ** 32 - 1;
const MAX_PORT = 65535;

export const inMebibytes = (bytes: number): string => `${Math.ceil(bytes / MIB)}M`;

/** `spelling` has the names that messages use, where those are not our own flags. */
export function chooseHardware(
  options: HardwareOptions,
  kernel: KernelFile,
  spelling: Record<string, string> = {},
): Hardware {
  const { platform } = kernel;
  const { engine = 'builtin', cpus = 1, seed = 0, gdb, memory = inMebibytes(platform.defaultMemoryBytes) } = options;
  const spelt = (flag: string): string => spelling[flag] ?? `--${flag}`;
  const refuse = (flag: string, value: unknown, remedy: string): InputError =>
    new InputError(`${spelt(flag)} cannot be ${printable(String(value)) || 'empty'}`, remedy);
  const isWithin = (value: number, min: number, max: number): boolean =>
    Number.isInteger(value) && value >= min && value <= max;

  if (!ENGINES.includes(engine)) throw refuse('engine', engine, `Use ${ENGINES.join(' or ')}.`);
  if (!isWithin(cpus, 1, platform.maxCpus)) throw refuse('cpus', cpus, `Give 1 to ${platform.maxCpus}.`);
  if (!isWithin(seed, 0, MAX_SEED)) throw refuse('seed', seed, `Give a whole number from 0 to ${MAX_SEED}.`);

  if (gdb !== undefined && !isWithin(gdb, 0, MAX_PORT)) throw refuse('gdb', gdb, `Give a port from 0 to ${MAX_PORT}.`);
  if (gdb !== undefined && engine !== 'builtin')
    throw new InputError('--gdb is for the built-in machine', "Leave out --engine, or use the tree's make qemu-gdb.");

  const [, amount, unit = 'M'] = /^(\d+(?:\.\d+)?)(?:([KMG])(?:I?B)?)?$/.exec(String(memory).toUpperCase()) ?? [];
  const memoryBytes = Number(amount) * UNITS[unit];
  if (!isWithin(memoryBytes / PAGE_BYTES, MIB / PAGE_BYTES, platform.maxMemoryBytes / PAGE_BYTES))
    throw refuse('memory', memory, `Give a size from 1M to ${inMebibytes(platform.maxMemoryBytes)}, such as 128M.`);
  if (kernel.memoryBytes > memoryBytes) {
    throw new InputError(
      `${kernel.label} needs ${inMebibytes(kernel.memoryBytes)} of memory to load, and the machine has ${inMebibytes(memoryBytes)}`,
      `Raise ${spelt('memory')}, or check where it is linked.`,
    );
  }
  return { engine, cpus, memoryBytes, seed, gdb };
}
