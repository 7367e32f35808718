import { createRequire } from 'node:module';
import { HostError } from '../errors.js';
import { attempt } from '../host/file-errors.js';
import type { Target } from '../targets/index.js';
import { absolutePrefix, type Command } from './gnu.js';

export interface Toolchain {
  readonly isBundled: boolean;
  readonly compile: Command;
  readonly link: Command;
  /** The advice for a user whose host cannot start these tools. */
  readonly remedy: string;
}

/** The value of `--toolchain` that chooses the bundled compiler even where a GNU toolchain is installed. */
export const BUNDLED = 'bundled';

const ZIG_PACKAGE = `@zigc/${process.platform}-${process.arch}`;
export const BUNDLED_REMEDY = `Install xv6 again without --omit=optional, so that it gets ${ZIG_PACKAGE}.`;

/** Returns the path of the program that holds the bundled clang and lld, if it is installed. */
export const findZig = (): string | undefined =>
  attempt(() =>
    createRequire(import.meta.url).resolve(`${ZIG_PACKAGE}/bin/zig${process.platform === 'win32' ? '.exe' : ''}`),
  );

/** Returns the GNU tools whose names start with the prefix `given`, or by default the bundled clang and lld. */
export function findToolchain(target: Target, given?: string): Toolchain {
  const prefix = given === BUNDLED ? undefined : absolutePrefix(given);
  if (prefix !== undefined) {
    const { gnu } = target.architecture;
    return {
      isBundled: false,
      compile: [`${prefix}gcc`, '-gdwarf-4', '-g1'],
      link: [`${prefix}ld`],
      remedy: `Install that toolchain (on Debian: apt install ${gnu.debianPackage}, with the prefix ${gnu.prefix}), or leave out --toolchain.`,
    };
  }
  const zig = findZig();
  const remedy = `${BUNDLED_REMEDY} Or name a GNU toolchain with --toolchain PREFIX.`;
  if (!zig) throw new HostError('the bundled compiler is not installed', remedy);
  return {
    isBundled: true,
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
