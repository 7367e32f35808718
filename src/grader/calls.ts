import type { SyscallEvent } from '../introspect/observers.js';

export const SYSTEM_PROGRAMS = ['initcode', 'init', 'sh'];

/** Records which system calls a run made, and how the shell's commands ended. */
export class CallLog {
  /** The system calls that programs other than init and the shell made. */
  readonly made = new Set<string>();
  /** Whether a process that the shell waited for had not called exit. */
  wasAnyKilled = false;
  private shell?: number;
  private last?: number;
  private readonly statuses = new Map<number, number | 'killed'>();
  /** The shell's children whose last exec failed. A shell with a search path may try several. */
  private readonly unstarted = new Set<number>();

  get hasAnyFailedToStart(): boolean {
    return this.unstarted.size > 0;
  }

  /** The exit status of the shell's last child, which in a pipeline is the last stage. */
  get lastStatus(): number | 'killed' | undefined {
    return this.statuses.get(this.last ?? 0);
  }

  readonly record = ({ pid, program, name, args, result }: SyscallEvent): void => {
    if (name && !SYSTEM_PROGRAMS.includes(program)) this.made.add(name);
    if (program === 'sh') this.shell ??= pid;
    if (program === 'sh' && name === 'exec') this.unstarted[result < 0 ? 'add' : 'delete'](pid);
    if (name === 'exit') this.statuses.set(pid, args[0]);
    if (pid !== this.shell || result <= 0) return;
    if (name === 'fork') this.last = result;
    if (name !== 'wait' || this.statuses.has(result)) return;
    this.wasAnyKilled = true;
    this.statuses.set(result, 'killed');
  };
}
