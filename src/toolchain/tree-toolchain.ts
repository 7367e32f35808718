// Chooses the compiler for a course's tree, and puts it where the tree's Makefile will find it.
import { realpath } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { HostError } from '../errors.js';
import { locate } from '../host/locate.js';
import { inScratch } from '../host/scratch.js';
import { howToInstall } from '../qemu/find.js';
import type { Target } from '../targets/index.js';
import { printable } from '../text.js';
import { installStandIns, MKFS_SCRIPT, type Programs, TOOLS_SCRIPT } from './bundled/install.js';
import type { CourseTree } from './course-tree.js';
import { expireForeignObjects } from './foreign-objects.js';
import { absolutePrefix, findGnuCompiler, howToInstallGnu, versionFrom } from './gnu.js';
import { findHostCompiler } from './host-compiler.js';
import type { Jail } from './sandbox/jail.js';
import { BUNDLED, BUNDLED_REMEDY, findZig } from './toolchain.js';

export interface TreeToolchain {
  /** The compiler's name and version, as in "riscv64-unknown-elf-gcc 12.2.0" or "bundled clang 21.1.0". */
  readonly name: string;
  /** The value for TOOLPREFIX. */
  readonly prefix: string;
  readonly isBundled: boolean;
  readonly hostCompiler?: string;
  /** What the user did not ask for, and should be told. */
  readonly notices: readonly string[];
}

/** How make finds a toolchain while `withToolchain` runs. */
export interface ToolchainInPlace extends TreeToolchain {
  /** The folders to put at the front of make's PATH. */
  readonly path: readonly string[];
}

export const HOST_TOOLS = ['make', 'perl'];

export const howToInstallTool = (tool: string): string =>
  howToInstall({ apt: tool, dnf: tool, pacman: tool, brew: tool });

/** Returns the path of a program that a tree's build needs. */
export async function requireHostTool(tool: string): Promise<string> {
  const path = await locate(tool);
  if (path) return resolve(path);
  throw new HostError(`${tool} is not installed, and a course tree needs it`, howToInstallTool(tool));
}

/**
 * Checks that the host has every tool that a tree's Makefile runs. `given` is the prefix of a GNU toolchain, or
 * "bundled". By default a GNU toolchain is used if there is one, and the bundled compiler if not.
 */
export async function findTreeToolchain(target: Target, given = process.env.TOOLPREFIX): Promise<TreeToolchain> {
  for (const tool of HOST_TOOLS) await requireHostTool(tool);
  const { architecture } = target;
  const [gnu, hostCompiler] = await Promise.all([
    given === BUNDLED ? undefined : findGnuCompiler(architecture, absolutePrefix(given)),
    findHostCompiler(),
  ]);
  const notices = hostCompiler ? [] : ["this host has no C compiler for the tree's mkfs, so ours packs the disk."];
  if (gnu) {
    const name = `${basename(`${gnu.prefix}gcc`)} ${gnu.version}`;
    return { name, prefix: gnu.prefix, isBundled: false, hostCompiler, notices };
  }
  if (given !== undefined && given !== BUNDLED) {
    throw new HostError(
      `${printable(given)}gcc is not installed, or does not build for ${architecture.name}`,
      `${howToInstallGnu(architecture)} If it has another name, give --toolchain PREFIX. --toolchain ${BUNDLED} needs no GCC.`,
    );
  }
  const name = `bundled clang ${await bundledVersion(target, given === BUNDLED)}`;
  if (given === undefined) notices.unshift(`no GCC for ${architecture.name} is installed, so the ${name} is used.`);
  return { name, prefix: architecture.gnu.prefix, isBundled: true, hostCompiler, notices };
}

async function bundledVersion({ architecture }: Target, isAsked: boolean): Promise<string> {
  const isWindows = process.platform === 'win32';
  const zig = isWindows ? undefined : findZig();
  const version = zig && (await versionFrom([zig, 'clang', '--version']));
  if (version) return version;
  const cause = `the bundled compiler ${isWindows ? 'cannot build a tree on Windows' : 'is not installed'}`;
  throw new HostError(
    isAsked ? cause : `no GCC for ${architecture.name} is installed, and ${cause}`,
    isWindows ? 'Run xv6 inside WSL.' : `${BUNDLED_REMEDY} ${howToInstallGnu(architecture)}`,
  );
}

/** Sets up a toolchain for a tree, inside `jail` if there is one, and runs `work`. */
export async function withToolchain<T>(
  toolchain: TreeToolchain,
  { tree, jail }: { tree: CourseTree; jail?: Jail },
  work: (toolchain: ToolchainInPlace) => Promise<T>,
): Promise<T> {
  const { folder, target } = tree;
  const { isBundled, hostCompiler } = toolchain;
  let { prefix } = toolchain;
  if (jail) {
    for (const tool of [...HOST_TOOLS, ...(hostCompiler ? [hostCompiler] : [])]) await jail.exposeTool(tool);
    if (!isBundled) prefix = (await jail.exposeTool(`${prefix}gcc`)).slice(0, -'gcc'.length);
  } else await expireForeignObjects(tree, isBundled, hostCompiler !== undefined);
  // Where plain gcc is the cross compiler, it cannot also get a stand-in.
  if (!isBundled && (hostCompiler === 'gcc' || prefix === '')) return work({ ...toolchain, prefix, path: [] });

  const standIns = { target, isBundled, tree: await realpath(folder), programs: await programsIn(jail, hostCompiler) };
  const install = (path: string): Promise<void> => installStandIns(path, standIns);
  const run = (path: string): Promise<T> => work({ ...toolchain, prefix, path: [join(path, 'bin')] });
  if (jail) return run(await jail.addFolder('tools', install));
  return inScratch((path) => install(path).then(() => run(path)));
}

async function programsIn(jail: Jail | undefined, hostCompiler?: string): Promise<Programs> {
  const expose = async (path: string): Promise<string> => (await jail?.expose(path)) ?? path;
  const zig = findZig();
  return {
    zig: zig && (await expose(zig)),
    node: (await jail?.exposeTool(process.execPath)) ?? process.execPath,
    toolsScript: await expose(TOOLS_SCRIPT),
    mkfsScript: await expose(MKFS_SCRIPT),
    hostCompiler,
  };
}
