import type { Profiler } from '../../explain/profile.js';
import { asInt, type CallInProgress, describeCall } from '../../explain/syscalls.js';
import type { ReadMemory } from '../../explain/thread.js';
import { printable } from '../../text.js';
import type { MachineEvent, SyscallObserver } from '../machine.js';

export const TRACE_KINDS = ['syscalls', 'exec'] as const;
export type TraceKind = (typeof TRACE_KINDS)[number];

/** Who watches a run. None of them changes it. */
export interface Observers {
  readonly onSyscall?: SyscallObserver;
  readonly trace?: readonly TraceKind[];
  readonly profiler?: Profiler;
}

type Notice = Extract<MachineEvent, { kind: 'notice' }>;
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
