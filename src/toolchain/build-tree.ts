import { readdir } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { FailureError, HostError, InputError } from '../errors.js';
import { howToInstall } from '../qemu/find.js';
import { printable } from '../text.js';
import { type CourseTree, readCourseTree, readScript } from './course-tree.js';
import { type GnuCompiler, requireGnuCompiler } from './gnu.js';
import { type MakeRequest, type MakeResult, runMake } from './make.js';
import { curesFor, undoNewerDefaults } from './relaxations.js';
import { locate } from './sandbox.js';
import { describeDamage, findDamage } from './saved-on-windows.js';
import { isCSource, programName } from './sources.js';

export interface BuildTreeOptions {
  /** The folder with the Makefile. */
  dir: string;
  /** The prefix of a GNU toolchain. Default: TOOLPREFIX in the environment, or the first usual one that works. */
  toolchain?: string;
  signal?: AbortSignal;
}

export interface TreeReport {
  /** As in "riscv64-unknown-elf-gcc 12.2.0". */
  compiler: string;
  /** The paths of what a boot needs. */
  files: string[];
  /** What was done to have this compiler build the tree. */
  relaxed: string[];
  warnings: string[];
}

const MAX_ATTEMPTS = 5;
const HOST_TOOLS = ['make', 'gcc', 'perl'];

export const nameOf = ({ prefix, version }: GnuCompiler): string => `${basename(`${prefix}gcc`)} ${version}`;

/** Builds a course's tree where it is, by running its own Makefile. */
export async function buildTree({ dir, toolchain, signal }: BuildTreeOptions): Promise<TreeReport> {
  const tree = await readCourseTree(dir);
  if (!tree) {
    throw new InputError(
      `${printable(dir)} is not a course tree: it has no Makefile that builds kernel/kernel or xv6.img`,
      'Name the top folder of a tree, or name C files.',
    );
  }
  return makeTree({ tree, signal }, await toolsFor(tree, toolchain));
}

/** Builds a tree if make finds it out of date. One that is up to date needs no compiler. */
export async function refreshTree(
  options: Omit<BuildTreeOptions, 'signal'>,
  notice: (text: string) => void,
): Promise<void> {
  const tree = await readCourseTree(options.dir);
  if (!tree) return;
  const { succeeded, programs } = (await locate('make'))
    ? await runMake({ tree, prefix: tree.target.architecture.gnu.prefix, flags: ['--question'] })
    : { succeeded: false, programs: [] };
  if (succeeded) return (await unlistedPrograms(tree, programs)).forEach(notice);
  notice(`building ${printable(options.dir)}; --no-build would skip this.`);
  remarksOn(await buildTree(options)).forEach(notice);
}

export const remarksOn = ({ compiler, relaxed, warnings }: TreeReport): string[] => [
  ...relaxed.map((what) => `for ${compiler}, ${what}.`),
  ...warnings,
];

/** Checks that the host has all that a tree's Makefile runs. */
export async function toolsFor({ target }: CourseTree, toolchain = process.env.TOOLPREFIX): Promise<GnuCompiler> {
  const prefix = toolchain?.includes('/') ? resolve(`${toolchain}x`).slice(0, -1) : toolchain;
  const compiler = await requireGnuCompiler(target.architecture, prefix);
  for (const tool of HOST_TOOLS) {
    if (await locate(tool)) continue;
    const remedy = howToInstall({ apt: tool, dnf: tool, pacman: tool, brew: tool });
    throw new HostError(`${tool} is not installed, and a course tree needs it`, remedy);
  }
  return compiler;
}

/** Runs make, and again for as long as its failure has a new cure. `confinedFor` bounds all of that. */
export async function makeTree(request: Omit<MakeRequest, 'prefix'>, compiler: GnuCompiler): Promise<TreeReport> {
  const { tree, confinedFor } = request;
  const relaxations = await undoNewerDefaults(tree, compiler);
  const started = performance.now();
  let flags = request.flags ?? [];
  for (let attempt = 1; ; attempt++) {
    const result = await runMake({
      ...request,
      prefix: compiler.prefix,
      relaxations,
      flags: ['--keep-going', ...flags],
      confinedFor: confinedFor && Math.max(0, confinedFor - (performance.now() - started) / 1000),
    });
    if (result.succeeded) {
      return {
        compiler: nameOf(compiler),
        files: tree.goals.map((goal) => join(tree.folder, goal)),
        relaxed: relaxations.map(({ says }) => says),
        warnings: [
          ...compilerWarnings(result.log, relaxations.map(({ compilerFlags }) => compilerFlags).join(' ')),
          ...(await unlistedPrograms(tree, result.programs)),
        ],
      };
    }
    const cures = curesFor(result.log, tree).filter((cure) => relaxations.every(({ says }) => says !== cure.says));
    if (cures.length === 0 || result.timedOut || attempt === MAX_ATTEMPTS) throw await explain(result, request);
    relaxations.push(...cures);
    flags = cures.some(({ rebuildsAll }) => rebuildsAll) ? ['--always-make'] : [];
  }
}

/** One line each, without those that were relaxed, of which the report tells already. */
const compilerWarnings = (log: string, relaxedFlags: string): string[] =>
  [...log.matchAll(/^\S+:\d+:\d+: warning: .*?(?:\[-W([\w-]+)=?\])?$/gm)]
    .filter(([, name]) => !relaxedFlags.includes(`-Wno-error=${name}`))
    .map(([line]) => printable(line));

async function explain({ log, timedOut }: MakeResult, request: Omit<MakeRequest, 'prefix'>): Promise<Error> {
  if (timedOut) {
    return new FailureError(
      `make did not end within ${request.confinedFor} seconds`,
      'Look for a rule, a macro or an #include that never ends.',
    );
  }
  if (log.includes('No space left on device'))
    return new HostError('make failed: the disk is full', 'Free some space, and try again.');
  const damage = /:\d+:\d+: (fatal )?error: /.test(log) ? [] : await findDamage(request.tree);
  const paths = damage.map(({ path }) => path).join(' ');
  return new FailureError(
    `make failed:\n${log}`,
    damage.length > 0
      ? `The tree seems to have been saved on Windows: ${describeDamage(damage)}. In its folder, run: dos2unix ${paths} && chmod +x ${paths}`
      : 'Fix the first error, and build again.',
  );
}

/** A course tree packs only the programs that its Makefile lists. */
async function unlistedPrograms({ folder, userPrefix }: CourseTree, listed: readonly string[]): Promise<string[]> {
  const names = listed.length > 0 ? await readdir(join(folder, userPrefix)).catch(() => []) : [];
  const warnings: string[] = [];
  for (const name of names.filter(isCSource).sort()) {
    const program = `${userPrefix}${programName(name)}`;
    if (listed.includes(program)) continue;
    const text = await readScript(join(folder, userPrefix, name));
    if (/#\s*include\s*"(user\/)?user\.h"/.test(text) && /^(int\s+|void\s+)?main\s*\([^;{]*\{/m.test(text))
      warnings.push(
        printable(`${userPrefix}${name} is not in UPROGS, so it is not in the image. Add ${program} there.`),
      );
  }
  return warnings;
}
