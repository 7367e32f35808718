// Under a limit on memory, Node must be started with settings that cannot be changed once it runs. So the command
// runs in a second Node, and the first stays only to pass on signals and to explain an abort.
import { once } from 'node:events';
import { limitError, memoryLimit, type Resource, SMALL_RESERVATIONS_FLAG } from '../host/resource-limits.js';

const MARK = 'XV6_RELAUNCHED';
const PASSED_ON = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;
/** These are the ways in which V8 and the C++ library end a process that cannot get memory. */
const ABORTS: readonly string[] = ['SIGABRT', 'SIGTRAP', 'SIGILL', 'SIGSEGV', 'SIGBUS'];

const isRelaunched = process.env[MARK] === String(process.ppid);

/**
 * Calls `stop` at the first signal, and leaves a second one to end the process. A terminal's Ctrl-C reaches a
 * relaunched Node twice, directly and through its parent, so there the parent does the counting.
 */
export function onStopSignal(name: NodeJS.Signals, stop: () => void): void {
  process[isRelaunched ? 'on' : 'once'](name, stop);
}

/**
 * Runs `work`, which starts guests. Under a limit on memory, it relaunches the command in a Node that fits the limit.
 */
export async function withinMemoryLimit(work: () => Promise<unknown>): Promise<unknown> {
  if (isRelaunched) {
    // A signal that ends the first Node, such as the SIGKILL with which a grader cuts the power, must end this one.
    process.once('disconnect', () => process.kill(process.pid, 'SIGKILL'));
    process.channel?.unref();
    return work();
  }
  const resource = memoryLimit();
  return resource ? relaunch(resource) : work();
}

async function relaunch(resource: Resource): Promise<void> {
  const { spawn } = await import('node:child_process');
  const canShrink = resource === 'addressSpace' && process.allowedNodeEnvironmentFlags.has(SMALL_RESERVATIONS_FLAG);
  const flags = [...process.execArgv, '--expose-gc', ...(canShrink ? [SMALL_RESERVATIONS_FLAG] : [])];
  const child = spawn(process.execPath, [...flags, ...process.argv.slice(1)], {
    stdio: [...inheritedDescriptors(), 'ipc'],
    // glibc would reserve 64 MiB for each thread that allocates.
    env: { MALLOC_ARENA_MAX: '1', ...process.env, [MARK]: String(process.pid) },
  });
  for (const name of PASSED_ON) process.once(name, () => child.kill(name));

  const [code, signal] = (await once(child, 'exit')) as [number, NodeJS.Signals | null];
  if (signal && ABORTS.includes(signal)) throw limitError(resource, 'Node ran out of memory');
  if (signal) process.removeAllListeners(signal).kill(process.pid, signal);
  process.exitCode = code;
}

/** Returns the descriptors to pass on: the standard streams, and any that an argument names, as `<(command)` does. */
function inheritedDescriptors(): (number | 'ignore')[] {
  const named = process.argv.flatMap((arg) => /\/(?:dev|proc\/self)\/fd\/(\d{1,3})$/.exec(arg)?.[1] ?? []).map(Number);
  return Array.from({ length: Math.max(2, ...named) + 1 }, (_, fd) => (fd <= 2 || named.includes(fd) ? fd : 'ignore'));
}
