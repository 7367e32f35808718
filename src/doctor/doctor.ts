import { execa } from 'execa';
import { PLATFORMS } from '../boot/platforms.js';
import { HostError } from '../errors.js';
import { findQemu, howToInstall } from '../qemu/find.js';
import { type Architecture, getTarget, type Target, type TargetName, TARGETS } from '../targets/index.js';
import { type Command, findToolchain } from '../toolchain/toolchain.js';

export interface Finding {
  readonly name: string;
  readonly targets: TargetName[];
  /** The flag that selects it, unless it is the default. */
  readonly flag?: string;
  readonly found: boolean;
  readonly version?: string;
  /** How to get it, if it is missing. */
  readonly remedy?: string;
}

export interface DoctorReport {
  readonly node: string;
  readonly host: string;
  /** Whether what works by default is there. GCC and QEMU are optional. */
  readonly isReady: boolean;
  readonly compilers: Finding[];
  readonly engines: Finding[];
}

/** Other prefixes under which GCC is installed, beside Debian's. */
const OTHER_PREFIXES: Record<Architecture['name'], string[]> = {
  i386: ['i386-elf-', 'i686-elf-', 'i386-jos-elf-', 'x86_64-elf-', ''],
  riscv64: ['riscv64-elf-', 'riscv64-linux-gnu-', 'riscv64-unknown-linux-gnu-', 'riscv64-none-elf-'],
};
const TOOL_SECONDS = 10;

const targetsOf = (has: (target: Target) => unknown): TargetName[] =>
  Object.values(TARGETS).flatMap((target) => (has(target) ? [target.name] : []));

/** Reports the compilers and engines that this host has. */
export async function doctor(): Promise<DoctorReport> {
  const architectures = [...new Set(Object.values(TARGETS).map(({ architecture }) => architecture))];
  const [bundled, gnu, qemus] = await Promise.all([
    bundledCompiler(),
    Promise.all(architectures.map(gnuCompiler)),
    Promise.all(architectures.map(qemuEngine)),
  ]);
  const machineTargets = targetsOf(({ architecture }) => PLATFORMS[architecture.name]);
  return {
    node: process.versions.node,
    host: `${process.platform}-${process.arch}`,
    isReady: bundled.found,
    compilers: [bundled, ...gnu],
    engines: [
      { name: 'built-in kernel', targets: targetsOf(() => true), found: true },
      { name: 'built-in machine', targets: machineTargets, flag: '--kernel KERNEL', found: true },
      ...qemus.flat(),
    ],
  };
}

/** The first version number that a command prints, if it succeeds. */
async function versionFrom([program, ...args]: Command): Promise<string | undefined> {
  const { failed, stdout } = await execa(program, args, { reject: false, input: '', timeout: TOOL_SECONDS * 1000 });
  return failed ? undefined : /\d+\.\d+(\.\d+)?/.exec(stdout)?.[0];
}

async function bundledCompiler(): Promise<Finding> {
  const finding = { name: 'bundled clang', targets: targetsOf(() => true) };
  try {
    const { compile, remedy } = findToolchain(getTarget());
    const version = await versionFrom([...compile, '--version']);
    return version ? { ...finding, found: true, version } : { ...finding, found: false, remedy };
  } catch (error) {
    if (!(error instanceof HostError)) throw error;
    return { ...finding, found: false, remedy: error.remedy };
  }
}

async function gnuCompiler(architecture: Architecture): Promise<Finding> {
  const { gnu, compilerFlags } = architecture;
  const targets = targetsOf((target) => target.architecture === architecture);
  for (const prefix of [gnu.prefix, ...OTHER_PREFIXES[architecture.name]]) {
    const name = `${prefix}gcc`;
    // The host's own gcc counts only if it takes the architecture's flags.
    const works = await execa(name, [...compilerFlags, '-fsyntax-only', '-x', 'c', '-'], {
      reject: false,
      input: '',
      timeout: TOOL_SECONDS * 1000,
    });
    const version = works.failed ? undefined : await versionFrom([name, '-dumpfullversion', '-dumpversion']);
    if (version) return { name, targets, flag: `--toolchain ${prefix || "''"}`, found: true, version };
  }
  const remedy = `On Debian, run: sudo apt install ${gnu.debianPackage}`;
  return { name: `${gnu.prefix}gcc`, targets, flag: `--toolchain ${gnu.prefix}`, found: false, remedy };
}

async function qemuEngine(architecture: Architecture): Promise<Finding[]> {
  const model = await PLATFORMS[architecture.name]?.loadQemuModel();
  if (!model) return [];
  const qemu = await findQemu(model.program);
  const targets = targetsOf((target) => target.architecture === architecture);
  const finding = { name: model.program, targets, flag: '--engine qemu' };
  return [
    qemu
      ? { ...finding, found: true, version: qemu.version }
      : { ...finding, found: false, remedy: howToInstall(model.packages) },
  ];
}
