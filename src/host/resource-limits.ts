// The limits that `ulimit` sets. Node has no getrlimit, so they are read from /proc, and only Linux shows any.
import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { HostError } from '../errors.js';
import { grouped } from '../text.js';

const RESOURCES = {
  addressSpace: { row: 'Max address space', name: 'virtual memory', flag: '-v', isBytes: true },
  data: { row: 'Max data size', name: 'data memory', flag: '-d', isBytes: true },
  fileSize: { row: 'Max file size', name: 'file size', flag: '-f', isBytes: true },
  openFiles: { row: 'Max open files', name: 'open files', flag: '-n', isBytes: false },
  processes: { row: 'Max processes', name: 'processes and threads', flag: '-u', isBytes: false },
} as const;

export type Resource = keyof typeof RESOURCES;

/** Node reserves virtual memory for WebAssembly, 10 GiB for each guest, unless it is started with this flag. */
export const SMALL_RESERVATIONS_FLAG = '--disable-wasm-trap-handler';

function readProc(path: string): string {
  try {
    return process.platform === 'linux' ? readFileSync(`/proc/${path}`, 'utf8') : '';
  } catch {
    return '';
  }
}

const numberAfter = (label: string, text: string): number | undefined => {
  const digits = new RegExp(`^${label}\\s+(\\d+)`, 'm').exec(text)?.[1];
  return digits === undefined ? undefined : Number(digits);
};

let table = '';

/** Returns the soft limit, in bytes or as a count, or Infinity if there is none. */
export const limitOn = (resource: Resource): number =>
  numberAfter(RESOURCES[resource].row, (table ||= readProc('self/limits'))) ?? Infinity;

/** Returns which of the two limits on memory is lower, or undefined if neither is set. */
export function memoryLimit(): Resource | undefined {
  const lower = limitOn('data') < limitOn('addressSpace') ? 'data' : 'addressSpace';
  return limitOn(lower) < Infinity ? lower : undefined;
}

/** Returns how much more of a resource this process may take now. */
export function roomFor(resource: Resource): number {
  const limit = limitOn(resource);
  if (limit === Infinity) return limit;
  switch (resource) {
    case 'addressSpace':
    case 'data':
      return limit - 1024 * (numberAfter(resource === 'data' ? 'VmData:' : 'VmSize:', readProc('self/status')) ?? 0);
    case 'fileSize':
      return limit;
    case 'openFiles':
      return limit - readdirSync('/proc/self/fd').length;
    case 'processes':
      // Root is exempt. Counting takes a file for each process, which is not worth it under a generous limit.
      return process.getuid?.() === 0 || limit > 4096 ? Infinity : limit - threadsOfUser();
  }
}

function threadsOfUser(): number {
  return readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .map((pid) => readProc(`${pid}/status`))
    .filter((status) => numberAfter('Uid:', status) === process.getuid?.())
    .reduce((sum, status) => sum + (numberAfter('Threads:', status) ?? 0), 0);
}

/** Returns an error that names a limit and its value. `consequence` says what the limit prevented. */
export function limitError(resource: Resource, consequence: string): HostError {
  const { name, flag, isBytes } = RESOURCES[resource];
  const limit = limitOn(resource);
  const amount = isBytes ? `${grouped(Math.floor(limit / 1024))} KiB` : grouped(limit);
  const needsNewerNode =
    resource === 'addressSpace' && !process.allowedNodeEnvironmentFlags.has(SMALL_RESERVATIONS_FLAG);
  return new HostError(
    `${consequence}, under the host's limit on ${name} (ulimit ${flag}${limit < Infinity ? `: ${amount}` : ''})`,
    needsNewerNode
      ? 'Use Node 20.15 or later, which can do with 2 GB, or have that limit raised to 16 GB.'
      : "Raise that limit, or ask the host's administrator to.",
    'host-limit',
  );
}

/** Returns the error for a program that could not run. `cause` is an errno name, a signal's name or a few words. */
export function spawnError(program: string, cause: string | undefined, remedy: string): HostError {
  const message = `cannot run ${program}: ${cause}`;
  // The linker aborts if it cannot start a thread for each core.
  const lacksProcesses = cause === 'EAGAIN' || (cause === 'SIGABRT' && roomFor('processes') <= availableParallelism());
  return lacksProcesses ? limitError('processes', message) : new HostError(message, remedy);
}

const OUT_OF_MEMORY = /could not allocate memory|allocation failed|WebAssembly.*out of memory|\bENOMEM\b/i;

/**
 * Returns the error for a failure that a limit of the host caused, or undefined for any other. It looks for the words
 * of Node and V8 in the message, which is all that is left of an error that came from a thread or was wrapped.
 */
export function asLimitError(message: string): HostError | undefined {
  if (/\bEMFILE\b/.test(message)) return limitError('openFiles', message);
  if (/\b(EFBIG|SIGXFSZ)\b/.test(message) && limitOn('fileSize') < Infinity) return limitError('fileSize', message);
  if (/(spawn|worker).*\bEAGAIN\b/i.test(message)) return limitError('processes', message);
  if (!OUT_OF_MEMORY.test(message)) return undefined;
  const resource = memoryLimit();
  return resource
    ? limitError(resource, 'there is not enough memory')
    : new HostError(`the host is out of memory: ${message}`, 'Close other programs, or lower --jobs or --memory.');
}

/** Each row has what tools print when they meet a limit, and a limit that is enough for any sound build. */
const SIGNS_IN_A_BUILD: [Resource, RegExp, enough: number][] = [
  ['fileSize', /File size limit exceeded|File too large/, 2 ** 30],
  ['addressSpace', /memory exhausted|out of memory|Cannot allocate memory/i, 2 ** 31],
  ['data', /memory exhausted|out of memory|Cannot allocate memory/i, 2 ** 31],
  ['openFiles', /Too many open files/, 256],
  ['processes', /Resource temporarily unavailable|Cannot fork/, 4096],
];

/** Returns the error for a build that has met a low limit of the host, which is no fault of the code that it builds. */
export function limitMetByBuild(log: string): HostError | undefined {
  const [resource] = SIGNS_IN_A_BUILD.find(([each, sign, enough]) => sign.test(log) && limitOn(each) < enough) ?? [];
  return resource && limitError(resource, 'make failed');
}
