import type { Clock } from '../devices/clock.js';
import type { Halt } from '../events.js';
import type { Engine, Exit } from '../jit/jit.js';
import type { CpuProbe, TrapObserver } from './probe.js';

/**
 * What an exit from translated code came to. All but `busy` changed nothing outside the CPU's registers and RAM.
 * `unmasked`: it turned interrupts on, so it probably holds no lock. `spun`: it waits for another CPU.
 * `polled`: it waits for input. `ran`: its turn was over.
 */
export type Turnout = 'busy' | 'unmasked' | 'spun' | 'polled' | 'ran';

/** One CPU of a machine. All take turns on one engine, which holds the registers of the one that runs. */
export interface Processor {
  /** The registers lie from `CONTEXT` to here. */
  readonly contextEnd: number;
  /** The registers, while another CPU runs. */
  readonly context: Int32Array;
  /** Instructions completed. The machine counts them. */
  retired: number;
  /** While this is set, it reports each time that it turns interrupts on. */
  isWatched: boolean;
  /** It has stopped, and nothing has come that would start it. */
  readonly isWaiting: boolean;
  /** It would take an interrupt if it ran. Good after `leave` or `prepare`. */
  readonly hasInterrupt: boolean;
  /** It has turned off the interrupts of devices, as while it holds a lock. Good after `leave` or `prepare`. */
  readonly isMasked: boolean;
  readonly isInUserMode: boolean;
  readonly probe: CpuProbe;

  /** Its turn begins, and its registers are in the engine. */
  enter(): void;
  /** Its turn ends. The next may be its own again, with no `enter`. */
  leave(): void;
  /** Called before each run. Takes an interrupt if one is due, and says whether it did. */
  prepare(): boolean;
  handle(exit: Extract<Exit, { kind: 'trap' | 'fault' }>): Turnout;
}

/** The machine, as a CPU sees it. */
export interface Surroundings {
  readonly engine: Engine;
  readonly clock: Clock;
  readonly observer?: TrapObserver;
  /** A CPU's registers as they are now, laid out as its `context`. */
  registersOf(processor: Processor): Int32Array;
  /** A view of RAM at a physical address. */
  peek(address: number, length: number): Uint8Array;
  /** Runs one instruction of the CPU whose turn it is, and handles what comes of it. */
  step(): void;
  /** Counts an instruction that the CPU has completed outside translated code. */
  retire(): void;
  /** An interrupt has come for a CPU. */
  wake(processor: Processor): void;
  noticeOnce(text: string): void;
  halt(halt: Halt): void;
}
