import { createRequire } from 'node:module';
import { HostError } from '../errors.js';
import type { Target } from '../targets/index.js';
import { absolutePrefix, type Command } from './gnu.js';

export interface Toolchain {
  readonly compile: Command;
  readonly link: Command;
  /** The advice for a user whose host cannot start these tools. */
  readonly remedy: string;
}

/** Returns the GNU tools whose names start with the prefix `given`, or by default the bundled clang and lld. */
export function findToolchain(target: Target, given?: string): Toolchain {
  const prefix = absolutePrefix(given);
  if (prefix !== undefined) {
    const { gnu } = target.architecture;
    return {
      compile: [`${prefix}gcc`, '-gdwarf-4', '-g1'],
      link: [`${prefix}ld`],
      remedy: `Install that toolchain (on Debian: apt install ${gnu.debianPackage}, with the prefix ${gnu.prefix}), or leave out --toolchain.`,
    };
  }
  const name = `@zigc/${process.platform}-${process.arch}`;
  const remedy = `Install xv6 again without --omit=optional, so that it gets ${name}; or name a GNU toolchain with --toolchain PREFIX.`;
  let zig: string;
  try {
    zig = createRequire(import.meta.url).resolve(`${name}/bin/zig${process.platform === 'win32' ? '.exe' : ''}`);
  } catch {
    throw new HostError('the bundled compiler is not installed', remedy);
  }
  return {
    // GCC keeps a loop that never ends, and so must clang: students write them on purpose.
    compile: [
      zig,
      'clang',
      `--target=${target.architecture.clangTriple}`,
      '-gdwarf-4',
      '-gline-tables-only',
      '-fno-finite-loops',
    ],
    link: [zig, 'ld.lld', '--image-base=0'],
    remedy,
  };
}
