import type { Profiler } from '../../introspect/profile.js';
import type { Sampler } from '../../introspect/sampler.js';
import type { MachineEvent } from '../../session/guest.js';
import type { CpuProbe, TrapObserver } from '../cpu/probe.js';
import type { Drive } from '../devices/drive.js';
import type { SerialLine } from '../devices/uart.js';

/** What a kernel's ELF file puts in memory. */
export interface KernelImage {
  readonly entry: number;
  /** At physical addresses, all inside the board's RAM. Memory starts as zeros. */
  readonly segments: readonly { readonly address: number; readonly bytes: Uint8Array }[];
  /** A PC's first disk, if what is loaded is its boot sector. The guest may write to it. */
  readonly bootDisk?: Uint8Array;
}

export interface BoardOptions {
  readonly kernel: KernelImage;
  readonly drive?: Drive;
  readonly cpus: number;
  readonly memoryBytes: number;
  /** A 32-bit number that decides how the CPUs take turns. */
  readonly seed: number;
  /** If given, guest time follows it instead of the count of instructions, and the run cannot be repeated. */
  readonly clock?: () => number;
}

export interface CpuActivity {
  readonly pc: number;
  readonly isInUserMode: boolean;
  /** Stopped until an interrupt comes. */
  readonly isWaiting: boolean;
}

/** A computer that runs a real kernel: hardware alone, which knows nothing of xv6. */
export interface Board {
  /** Guest time. */
  readonly now: number;
  readonly instructions: number;
  readonly translationWork: number;
  /** As for a `Machine`. */
  readonly isBehind: boolean;
  readonly serial: SerialLine;

  /**
   * Runs until the next event, or a little past the guest time `until`. Where it pauses does not change the run.
   * It halts as `finished` or `failed` when powered off, and as `panic` when a CPU can do nothing but fault.
   */
  run(until: number): Exclude<MachineEvent, { kind: 'input' }>;
  /** Lets time pass while it is idle. */
  skipTo(time: number): void;
  /** The guest waits for a key, so a board that follows a clock may be woken seldom until its console is used. */
  expectSilence(): void;

  /** RAM at a physical address, to read before the next `run`. It is shorter than `length` if RAM ends first. */
  peek(address: number, length: number): Uint8Array;
  cpuActivity(): CpuActivity[];

  readonly probes: readonly CpuProbe[];
  observer?: TrapObserver;
  /** `run` returns this as soon as it can. */
  announce(event: Extract<MachineEvent, { kind: 'notice' | 'idle' }>): void;
  /** From now on, `take` is called at random instructions. It must add a sample to the profiler. */
  sample(profiler: Profiler, take: (cpu: CpuProbe, instructions: number) => void): Sampler;
}
