// What the stand-ins that run in Node share. bin/stand-in.sh starts them, and describes the toolchain in their
// environment.
import { spawnSync } from 'node:child_process';
import { HostError, Xv6Error } from '../../errors.js';
import { getTarget, type Target } from '../../targets/index.js';

export interface Installation {
  /** The folder that `installStandIns` filled. */
  readonly folder: string;
  readonly zig: string;
  readonly tree: string;
  readonly target: Target;
}

export interface Outcome {
  readonly status: number;
  readonly stderr: string;
}

const MAX_DIAGNOSTIC_BYTES = 64 * 2 ** 20;

/** Runs clang or lld with this process's stdout, and with `input` or else this process's stdin. */
export function runZig({ zig }: Installation, args: readonly string[], input?: Uint8Array): Outcome {
  const { status, signal, stderr, error } = spawnSync(zig, args, {
    stdio: [input ? 'pipe' : 'inherit', 'inherit', 'pipe'],
    input,
    encoding: 'utf8',
    maxBuffer: MAX_DIAGNOSTIC_BYTES,
  });
  if (status !== null) return { status, stderr };
  throw new HostError(
    `the bundled ${args[0]} did not finish: ${signal ?? error?.message}`,
    'Look for a macro that never ends or a huge array, and check the limits that ulimit -a shows.',
  );
}

/** Runs a stand-in as the whole of this process. It gets the name and the arguments that the script passed. */
export function runStandIn(run: (tools: Installation, name: string, args: string[]) => Promise<number>): void {
  const [name, ...args] = process.argv.slice(2);
  const { XV6_TOOLS: folder = '', XV6_ZIG: zig = '', XV6_TREE: tree = '', XV6_TARGET } = process.env;
  run({ folder, zig, tree, target: getTarget(XV6_TARGET) }, name, args).then(
    (status) => (process.exitCode = status),
    (error: unknown) => {
      if (!(error instanceof Xv6Error)) throw error;
      process.stderr.write(`xv6: ${error.message}\n${error.remedy}\n`);
      process.exitCode = 1;
    },
  );
}
