import type { ReadMemory } from '../emulator/cpu/thread.js';
import type { Notice } from '../emulator/events.js';
import { printable } from '../text.js';
import type { Profiler } from './profile.js';
import { asInt, type CallInProgress, describeCall } from './syscalls.js';

export const TRACE_KINDS = ['syscalls', 'exec'] as const;
export type TraceKind = (typeof TRACE_KINDS)[number];

/** A system call, told of as it returns. `exit` is told of at once, with the result 0. */
export interface SyscallEvent {
  readonly pid: number;
  /** The name of the process when it made the call. */
  readonly program: string;
  readonly number: number;
  /** Absent if the kernel has no call of that number. */
  readonly name?: string;
  /** The first three arguments as 32-bit integers, whether or not the call takes so many. */
  readonly args: readonly number[];
  readonly result: number;
}

export type SyscallObserver = (call: SyscallEvent) => void;

/** Who watches a run. None of them changes it. */
export interface Observers {
  readonly onSyscall?: SyscallObserver;
  readonly trace?: readonly TraceKind[];
  readonly profiler?: Profiler;
}

/** Tells of a call that has returned. `read` is the caller's memory. */
export type CallReport = (result: number, read: ReadMemory) => void;

export interface Caller {
  readonly pid: number;
  readonly name: string;
}

export const wantsCalls = ({ onSyscall, trace }: Observers): boolean =>
  onSyscall !== undefined || trace?.includes('syscalls') === true;

export function traceLine({ pid, name }: Caller, text: string): Notice {
  return { kind: 'notice', isTrace: true, describe: () => `[${pid} ${printable(name)}] ${text}` };
}

/** Notes a system call as it begins. */
export function observeCall(
  { onSyscall, trace }: Observers,
  caller: Caller,
  call: CallInProgress,
  emit: (line: Notice) => void,
): CallReport {
  const finish = trace?.includes('syscalls') ? describeCall(call) : undefined;
  const { number, name } = call;
  const args = [0, 1, 2].map((index) => asInt(call.argument(index)));
  return (result, read) => {
    onSyscall?.({ pid: caller.pid, program: caller.name, number, name, args, result });
    if (finish) emit(traceLine(caller, finish(result, read)));
  };
}
