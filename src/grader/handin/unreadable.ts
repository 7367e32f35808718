import { InputError, Xv6Error } from '../../errors.js';
import { fileError } from '../../host/file-errors.js';
import { printable } from '../../text.js';

/** No work could be read from a hand-in. It gets no score, because a zero would judge work that nobody has seen. */
export class UnreadableError extends InputError {
  constructor(
    /** What was found, as a clause. */
    readonly finding: string,
    remedy = 'Hand in the sources again, as a folder, a zip or a tar.gz.',
  ) {
    super(`the submission cannot be read: ${printable(finding)}`, remedy);
  }
}

export const overLimit = (finding: string): UnreadableError =>
  new UnreadableError(finding, 'Hand in the sources alone.');

/** These errors are the host's fault, whatever was handed in. */
const HOST_CODES = ['ENOSPC', 'EDQUOT', 'EROFS', 'EMFILE', 'ENFILE', 'ENOMEM', 'EIO'];

/** Turns a failure while reading `name` into our own error. Its message has no temporary path, so it is stable. */
export function readFailure(name: string, error: unknown): Xv6Error {
  if (error instanceof Xv6Error) return error;
  const { code = '', message, syscall } = error as NodeJS.ErrnoException;
  if (HOST_CODES.includes(code)) return fileError('unpack', name, error);
  if (code === 'EACCES' || code === 'EPERM')
    return new UnreadableError(`permission to read ${name} is denied`, 'Make it readable, and try again.');
  if (syscall) return new UnreadableError(`${name} cannot be copied (${code})`);
  return new UnreadableError(`${name} is damaged or cut short (${message})`);
}
