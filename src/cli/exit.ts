import { Xv6Error } from '../errors.js';

/** Does a command line's work, and ends the process. Every error ends as a few lines on stderr and an exit code. */
export async function runToExit(work: () => Promise<unknown>): Promise<void> {
  try {
    await work();
  } catch (error) {
    const { message, remedy, exitCode } = explain(error);
    process.stderr.write(`xv6: ${message}\n${remedy}\n`);
    process.exitCode = exitCode;
  }
  // Node would otherwise wait for a read of stdin that no one needs, and take its time to free translated code.
  await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
  process.exit();
}

function explain(error: unknown): { message: string; remedy: string; exitCode: number } {
  if (error instanceof Xv6Error) return error;
  if (process.env.XV6_DEBUG) throw error;
  return {
    message: `internal error: ${String(error)}`,
    remedy: 'This is a bug in xv6. Set XV6_DEBUG=1 to see where, and please report it.',
    exitCode: 1,
  };
}
