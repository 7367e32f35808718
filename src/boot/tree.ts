// Turns a course tree into the options of a boot, as the tree's own QEMU command would have them.
import { isAbsolute, join } from 'node:path';
import { withinMaxMemory } from '../core/hardware.js';
import { hugeKernelError } from '../core/load-addresses.js';
import { PLATFORMS } from '../core/platforms.js';
import { InputError } from '../errors.js';
import { isFolder, MAX_INPUT_BYTES, sizeOfFile } from '../host/files.js';
import { locate } from '../host/locate.js';
import type { CommandLine } from '../qemu/command-line.js';
import { networkOfLine } from '../qemu/network-options.js';
import { printable } from '../text.js';
import { findCmakeLaunch } from '../toolchain/cmake-tree.js';
import { type CourseTree, readCourseTree } from '../toolchain/course-tree.js';
import { type Launch, readLaunch } from '../toolchain/launch.js';
import { evaluateMakefile, type MakefileText, readScript } from '../toolchain/makefile-text.js';
import type { BootOptions } from './options.js';

export interface BuiltTree {
  readonly kernel: string;
  readonly image?: string;
  /** The tree's QEMU command, if it has one. */
  readonly commandLine?: CommandLine;
  readonly cpus?: number;
}

/** The names under which a kernel is looked for, in a tree that has no QEMU command. */
const KERNELS = ['kernel/kernel', 'xv6.img', 'kernel'];
/** Both boards have the same limits on CPUs and memory. */
const LIMITS = PLATFORMS.riscv64;

/** If `image` is a course tree, builds it, and fills in the options that were not given from the tree's own. */
export async function resolveTree(options: BootOptions): Promise<BootOptions> {
  const { image: dir, toolchain, onBuildProgress, onNotice = () => undefined } = options;
  if (dir === undefined || !(await isFolder(dir))) return options;
  const tree = await readCourseTree(dir);
  const launch =
    tree && options.build !== false
      ? await (await import('../toolchain/build-tree.js')).refreshTree(tree, { toolchain, onBuildProgress }, onNotice)
      : tree && (await findLaunchOfBuilt(tree));
  const built = await findBuiltTree(dir, options.kernel, launch);
  const { kernel, image, commandLine } = built;
  const lacking = [...new Set(commandLine?.unsupported)].join(', no ');
  if (lacking) onNotice(`the tree's QEMU command asks for more than this boot has: it has no ${printable(lacking)}.`);
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return { ...hardwareOf(built), ...Object.fromEntries(given), kernel, image };
}

/**
 * Returns the options for the machine that a tree asks for. The grader uses them too, so the command is not trusted: it
 * may choose devices, but none of the host's files or ports.
 */
export function hardwareOf({ image, cpus, commandLine }: BuiltTree): TreeHardware {
  const memory = withinMaxMemory(commandLine?.memory, LIMITS);
  const chosenByTree = commandLine && { hasNoDisk: image === undefined, memory };
  return { cpus, memory, chosenByTree, vga: commandLine?.vga, network: commandLine && networkCardsOf(commandLine) };
}

/** The kernel gets the cards that it expects, on a network that does not reach the host. */
function networkCardsOf(line: CommandLine): BootOptions['network'] {
  if (!line.network?.cards.length) return undefined;
  try {
    return { cards: networkOfLine(line)?.cards, restrict: true };
  } catch (error) {
    // The cards are on a network that we lack, such as a tap.
    if (!(error instanceof InputError)) throw error;
    return { cards: line.network.cards.map(({ mac }, i) => ({ mac, isConnected: i === 0 })), restrict: true };
  }
}

export type TreeHardware = Pick<BootOptions, 'cpus' | 'memory' | 'chosenByTree' | 'vga' | 'network'>;

const readMakefile = async (folder: string, name: string): Promise<MakefileText> =>
  evaluateMakefile(await readScript(join(folder, name)), folder);

/** Asks make only if the Makefile's text does not tell. */
async function findLaunchOfBuilt(tree: CourseTree): Promise<Launch | undefined> {
  if (tree.cmake) return findCmakeLaunch(tree.folder, tree.cmake);
  const launch = readLaunch(await readMakefile(tree.folder, tree.makefile));
  if (launch || tree.launchGoal === undefined || !(await locate('make'))) return launch;
  const { planBuild } = await import('../toolchain/build-plan.js');
  return (await planBuild({ tree, prefix: tree.target.architecture.gnu.prefix })).launch;
}

/** Finds the kernel and the disk that make left in a course tree. A `given` kernel is used in place of the tree's. */
export async function findBuiltTree(folder: string, given?: string, launch?: Launch): Promise<BuiltTree> {
  const pathOf = (name: string): string => (isAbsolute(name) ? name : join(folder, name));
  const find = async (name: string): Promise<string | undefined> =>
    (await sizeOfFile(pathOf(name))) > 0 ? pathOf(name) : undefined;
  const names = launch ? [launch.kernel] : KERNELS;
  const kernel = given ?? (await Promise.all(names.map(find))).find(Boolean);
  if (!kernel) {
    throw new InputError(
      `${printable(folder)} has no built kernel: ${launch ? `${printable(launch.kernel)} is not` : `none of ${KERNELS.join(', ')} is`} there`,
      'Build it with xv6 build, or name an image.',
    );
  }
  if (!given && (await sizeOfFile(kernel)) > MAX_INPUT_BYTES) throw hugeKernelError(kernel);
  if (launch) {
    const { image, commandLine } = launch;
    return {
      kernel,
      image: image && pathOf(image),
      commandLine,
      cpus: Math.min(commandLine.cpus || 1, LIMITS.maxCpus),
    };
  }
  const cpus = (await readMakefile(folder, 'Makefile')).expand('$(CPUS)');
  return { kernel, image: await find('fs.img'), cpus: /^[1-9]\d*$/.test(cpus) ? Number(cpus) : undefined };
}
