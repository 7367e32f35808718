import { HostError, InputError, Xv6Error } from '../errors.js';
import { printable } from '../text.js';

type Explanations = Record<string, [cause: string, remedy: string] | undefined>;

const CAUSES: Explanations = {
  ENOENT: ['no such file or folder', 'Check the path.'],
  ENOTDIR: ['part of the path is not a folder', 'Check the path.'],
  EISDIR: ['it is a folder', 'Name a file.'],
  EEXIST: ['a file is in the way', 'Choose another path.'],
  EACCES: ['permission denied', 'Check its permissions, or choose another path.'],
  ELOOP: ['its symbolic links form a loop', 'Remove the link.'],
  EROFS: ['the disk is read-only', 'Choose a path on a disk that can be written, or work on a copy there.'],
};

const HOST_LIMITS: Explanations = {
  ENOSPC: ['the disk is full', 'Free some space, and try again.'],
  EDQUOT: ['your disk quota is used up', 'Free some space, or ask for a larger quota.'],
  EFBIG: ['it would exceed the file size limit (ulimit -f)', 'Raise the limit, or use a disk that takes larger files.'],
  EMFILE: ['the limit on open files (ulimit -n) is reached', 'Raise the limit, and try again.'],
  ENFILE: ["the system's limit on open files is reached", 'Close some programs, and try again.'],
  ENOMEM: ['the host is out of memory', 'Close some programs, or raise the memory limit (ulimit -v).'],
};

export function errorCode(error: unknown): string {
  const { code = '', errno } = error as NodeJS.ErrnoException;
  // Node 20 has no name for EDQUOT, and gives only the host's number.
  const isQuota = /^unknown/i.test(code) && errno === (process.platform === 'linux' ? -122 : -69);
  return isQuota ? 'EDQUOT' : code;
}

/** Turns a failure of the host's file system into our own error. A limit of the host is a HostError. */
export function fileError(action: string, path: string, error: unknown): Xv6Error {
  if (error instanceof Xv6Error) return error;
  const code = errorCode(error);
  const failed = `cannot ${action} ${printable(path)}`;
  const limit = HOST_LIMITS[code];
  if (limit) return new HostError(`${failed}: ${limit[0]}`, limit[1], 'host-limit');
  const [cause, remedy] = CAUSES[code] ?? [(error as Error).message, 'Check the path and its permissions.'];
  return new InputError(`${failed}: ${cause}`, remedy, code === 'ENOENT' ? 'not-found' : undefined);
}

/** Awaits `work`, and reports its failure as a failure to read `path`. */
export const reading = <T>(path: string, work: Promise<T>): Promise<T> =>
  work.catch((error: unknown) => Promise.reject(fileError('read', path, error)));

/** Runs a step that may fail without harm, and returns undefined if it does. */
export function attempt<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch {
    return undefined;
  }
}
