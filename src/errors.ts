/** Tells apart the errors that our own code must recognise, so that none is matched by its text. */
export type ErrorCode =
  /** A build ran out of time on the host's clock. With less load on the host, it might succeed. */
  'build-timeout';

/** An error that the user can act on: `message` names the cause and `remedy` the next step. */
export abstract class Xv6Error extends Error {
  abstract readonly exitCode: 1 | 2 | 3;

  constructor(
    message: string,
    readonly remedy: string,
    readonly code?: ErrorCode,
  ) {
    super(message);
    this.name = new.target.name;
  }
}

/** What was examined is unsound: a compile error, a damaged file system. */
export class FailureError extends Xv6Error {
  readonly exitCode = 1;
}

/** Bad usage, or input that cannot be used. */
export class InputError extends Xv6Error {
  readonly exitCode = 2;
}

/** The host lacks something. */
export class HostError extends Xv6Error {
  readonly exitCode = 3;
}
