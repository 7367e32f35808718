// Tells whether a process that left its id in a file is still running.
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { attempt, errorCode } from './file-errors.js';

export interface ProcessIdentity {
  /**
   * Names the PID namespace: two processes can compare ids only if this is equal. It is missing if the host does not
   * say.
   */
  readonly namespace?: string;
  /** The start time tells a process from a later one with the same id. It is 0 if the host does not say. */
  readonly startTime: number;
}

/** Reads fields 1, 3 and 22 of Linux's /proc/PID/stat. Field 2 is a name in parentheses, which may hold anything. */
function statusOf(pid: number | 'self'): { pid: number; isZombie: boolean; startTime: number } | undefined {
  const text = attempt(() => readFileSync(`/proc/${pid}/stat`, 'latin1'));
  if (!text) return undefined;
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
  return { pid: parseInt(text), isZombie: fields[0] === 'Z', startTime: Number(fields[19]) };
}

function identify(): ProcessIdentity {
  if (process.platform !== 'linux') return { namespace: hostname(), startTime: 0 };
  const status = statusOf('self');
  return {
    namespace: attempt(
      () => readFileSync('/proc/sys/kernel/random/boot_id', 'latin1') + readlinkSync('/proc/self/ns/pid'),
    ),
    // A sandbox may show the /proc of another namespace, whose ids are not ours.
    startTime: status?.pid === process.pid ? status.startTime : 0,
  };
}

let identity: ProcessIdentity | undefined;
export const thisProcess = (): ProcessIdentity => (identity ??= identify());

/** Tells whether a process of our own PID namespace is running. A stopped process counts, and a zombie does not. */
export function isRunning(pid: number, startTime = 0): boolean {
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (errorCode(error) !== 'EPERM') return false;
  }
  const status = thisProcess().startTime === 0 ? undefined : statusOf(pid);
  return !status || (!status.isZombie && (startTime === 0 || status.startTime === startTime));
}
