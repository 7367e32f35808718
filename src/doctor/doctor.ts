import { HostError } from '../errors.js';
import { locate } from '../host/locate.js';
import { findQemu, howToInstall } from '../qemu/find.js';
import { QEMU_MODELS } from '../qemu/models.js';
import { type Architecture, getTarget, type Target, type TargetName, TARGETS } from '../targets/index.js';
import { findGnuCompiler, howToInstallGnu, versionFrom } from '../toolchain/gnu.js';
import { findHostCompiler, HOW_TO_INSTALL_HOST_COMPILER } from '../toolchain/host-compiler.js';
import { BUNDLED, findToolchain } from '../toolchain/toolchain.js';
import { HOST_TOOLS, howToInstallTool } from '../toolchain/tree-toolchain.js';

export interface Finding {
  readonly name: string;
  readonly targets: TargetName[];
  /** The flag that selects this compiler or engine. The default engine has none. */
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
  /** The other programs that building a course's tree runs. */
  readonly treeTools: Finding[];
}

const targetsOf = (has: (target: Target) => unknown): TargetName[] =>
  Object.values(TARGETS).flatMap((target) => (has(target) ? [target.name] : []));

/** Reports the compilers and engines that this host has. */
export async function doctor(): Promise<DoctorReport> {
  const architectures = [...new Set(Object.values(TARGETS).map(({ architecture }) => architecture))];
  const [bundled, gnu, qemus, treeTools] = await Promise.all([
    bundledCompiler(),
    Promise.all(architectures.map(gnuCompiler)),
    Promise.all(architectures.map(qemuEngine)),
    Promise.all([...HOST_TOOLS.map(neededByTrees), hostCompiler()]),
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
    treeTools,
  };
}

async function neededByTrees(name: string): Promise<Finding> {
  const finding = { name, targets: targetsOf(() => true) };
  return (await locate(name))
    ? { ...finding, found: true, version: await versionFrom([name, '--version']) }
    : { ...finding, found: false, remedy: howToInstallTool(name) };
}

async function hostCompiler(): Promise<Finding> {
  const name = await findHostCompiler();
  const finding = { name: `${name ?? 'cc'} (builds mkfs)`, targets: targetsOf(() => true) };
  const remedy = `Our mkfs packs most trees' disks without it. ${HOW_TO_INSTALL_HOST_COMPILER}`;
  return name
    ? { ...finding, found: true, version: await versionFrom([name, '--version']) }
    : { ...finding, found: false, remedy };
}

async function bundledCompiler(): Promise<Finding> {
  const finding = { name: 'bundled clang', targets: targetsOf(() => true), flag: `--toolchain ${BUNDLED}` };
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
    : {
        ...finding,
        found: false,
        remedy: `The bundled clang builds trees without it. ${howToInstallGnu(architecture)}`,
      };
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
