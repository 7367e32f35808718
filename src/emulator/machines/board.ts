import type { Profiler } from '../../explain/profile.js';
import type { MachineEvent } from '../machine.js';
import type { Sampler } from '../observe/sampler.js';
import type { CpuProbe, TrapObserver } from '../probe.js';

/** What a kernel's ELF file puts in memory. */
export interface KernelImage {
  readonly entry: number;
  /** At physical addresses, all inside the board's RAM. Memory starts as zeros. */
  readonly segments: readonly { readonly address: number; readonly bytes: Uint8Array }[];
  /** A PC's first disk, if what is loaded is its boot sector. The guest may write to it. */
  readonly bootDisk?: Uint8Array;
}

export const SECTOR_BYTES = 512;

/** A disk's bytes. Offsets and lengths are whole sectors, and inside the disk. */
export interface Drive {
  readonly byteLength: number;
  read(offset: number, into: Uint8Array): void;
  write(offset: number, bytes: Uint8Array): void;
}

/** A drive throws this to stop the machine in the middle of a write. The board never runs again. */
export class PowerCut extends Error {}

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

/** The far end of the guest's serial port. */
export interface SerialLine {
  /** The line holds these until the port has room, and never drops one. */
  send(bytes: Uint8Array): void;
  /** Bytes sent that the guest has not read from the port. */
  readonly unread: number;
  /** The guest has turned on the receive interrupt, or keeps asking an empty port for input. */
  readonly isListening: boolean;
  takeOutput(): Uint8Array;
  /** Hears of each byte of the output as the guest sends it. */
  onOutput?: (byte: number) => void;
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
