import { HostError } from '../errors.js';
import { findQemu, howToInstall } from '../qemu/find.js';
import { QEMU_MODELS } from '../qemu/models.js';
import { type Architecture, getTarget, type Target, type TargetName, TARGETS } from '../targets/index.js';
import { findGnuCompiler, howToInstallGnu, versionFrom } from '../toolchain/gnu.js';
import { findToolchain } from '../toolchain/toolchain.js';

export interface Finding {
  readonly name: string;
  readonly targets: TargetName[];
  /** The flag that selects this compiler or engine. The default one has none. */
  readonly flag?: string;
  readonly found: boolean;
  readonly version?: string;
  /** How to install the tool, if it is missing. */
  readonly remedy?: string;
}

export interface DoctorReport {
  readonly node: string;
  readonly host: string;
  /** Whether the tools that are used by default are present. GCC and QEMU are optional. */
  readonly isReady: boolean;
  readonly compilers: Finding[];
  readonly engines: Finding[];
}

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
  return {
    node: process.versions.node,
    host: `${process.platform}-${process.arch}`,
    isReady: bundled.found,
    compilers: [bundled, ...gnu],
    engines: [
      { name: 'built-in kernel', targets: targetsOf(() => true), found: true },
      { name: 'built-in machine', targets: targetsOf(() => true), flag: '--kernel KERNEL', found: true },
      ...qemus,
    ],
  };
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
  const targets = targetsOf((target) => target.architecture === architecture);
  const found = await findGnuCompiler(architecture);
  const { prefix } = found ?? architecture.gnu;
  const finding = { name: `${prefix}gcc`, targets, flag: `--toolchain ${prefix || "''"}` };
  return found
    ? { ...finding, found: true, version: found.version }
    : { ...finding, found: false, remedy: howToInstallGnu(architecture) };
}

async function qemuEngine(architecture: Architecture): Promise<Finding> {
  const model = QEMU_MODELS[architecture.name];
  const qemu = await findQemu(model.program);
  const targets = targetsOf((target) => target.architecture === architecture);
  const finding = { name: model.program, targets, flag: '--engine qemu' };
  return qemu
    ? { ...finding, found: true, version: qemu.version }
    : { ...finding, found: false, remedy: howToInstall(model.packages) };
}
