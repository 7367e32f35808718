// This file holds the two contracts between a CPU and the machine that it is part of.
import type { Clock } from '../devices/clock.js';
import type { EventQueue, Halt } from '../events.js';
import type { Exit, Jit } from '../jit/jit.js';
import type { Stateful } from '../state.js';
import type { CpuProbe, TrapObserver } from './probe.js';

/**
 * Says what an exit from translated code means to the scheduler. Only a `side-effect` exit can have changed anything
 * outside the CPU's registers and RAM.
 */
export type ExitReason =
  /** The CPU took a trap, used a device or changed its own mode. */
  | 'side-effect'
  /** The CPU turned interrupts on, so it probably holds no lock. */
  | 'interrupts-enabled'
  /** The CPU found a lock taken, so it waits for another CPU. */
  | 'lock-contended'
  /** The CPU asked a device for input, and there was none. */
  | 'empty-poll'
  /** The CPU ran all the instructions that it was allowed. */
  | 'budget-spent';

/** What a machine needs of a CPU. All CPUs run on one JIT, which holds the registers of the current one. */
export interface Cpu extends Stateful {
  /** The registers lie from `CONTEXT` up to this address in the JIT's memory. */
  readonly contextEnd: number;
  /** The saved registers, while another CPU runs. */
  readonly context: Int32Array;
  /** How many instructions the CPU has completed. The machine keeps the count. */
  retired: number;
  /** The scheduler sets this while it looks for an idle loop. The CPU then exits each time it turns interrupts on. */
  isIdleCandidate: boolean;
  /** Whether the CPU has halted, and nothing has come that would start it. */
  readonly isWaiting: boolean;
  /** Whether the CPU would take an interrupt when it ran. It is valid after `endQuantum` or `checkInterrupts`. */
  readonly hasInterrupt: boolean;
  /**
   * Whether the CPU ignores devices, as it does while it holds a lock. It is valid at the same times as `hasInterrupt`.
   */
  readonly areInterruptsMasked: boolean;
  readonly isInUserMode: boolean;
  readonly probe: CpuProbe;

  /** The scheduler calls this when it has put the CPU's registers in the JIT. */
  switchIn(): void;
  /**
   * The scheduler calls this when the CPU's quantum ends. If the next is its own too, no `switchIn` comes before it.
   */
  endQuantum(): void;
  /** Takes an interrupt if one is due, and says whether it did. The machine calls this before each run of the JIT. */
  checkInterrupts(): boolean;
  handleExit(exit: Extract<Exit, { kind: 'trap' | 'fault' }>): ExitReason;
}

/** What a CPU needs of its machine. */
export interface CpuHost {
  readonly jit: Jit;
  readonly clock: Clock;
  readonly events: Pick<EventQueue<never>, 'noticeOnce'>;
  readonly observer?: TrapObserver;
  /** Returns a CPU's registers as they are now, laid out as in its `context`. */
  registersOf(cpu: Cpu): Int32Array;
  /** Returns the bytes of RAM at a physical address. */
  peek(address: number, length: number): Uint8Array;
  /** Runs one instruction of the current CPU, and handles its exit. */
  step(): void;
  /** Counts an instruction that the current CPU has completed outside translated code. */
  retire(): void;
  /** Tells the scheduler that an interrupt has come for a CPU. */
  wake(cpu: Cpu): void;
  halt(halt: Halt): void;
}
