import { jsonFlag, targetFlag, toolchainFlag } from '../cli/flags.js';
import { Args, Command, Flags } from '@oclif/core';
import { print, printJson, say } from '../cli/output.js';
import { showBuildProgress, showSteps } from '../cli/progress.js';
import { noticeIgnoredTree } from '../cli/tree-notice.js';
import { InputError } from '../errors.js';
import { isFolder } from '../host/files.js';
import { counted, printable } from '../text.js';

export default class Build extends Command {
  static override summary = 'Compile user programs against our libc, or build a course tree';
  static override description =
    'Each source is one program: hello.c becomes _hello, which mkfs packs as hello. A folder is built by its own Makefile.';
  static override examples = [
    'xv6 build hello.c',
    'xv6 build a.c b.c --target x86-2009 --out bin',
    'xv6 build xv6-riscv',
  ];
  static override strict = false;

  static override args = {
    file: Args.string({ description: 'C sources, or one tree. Default: our userland.', ignoreStdin: true }),
  };

  static override flags = {
    target: targetFlag,
    out: Flags.string({ helpValue: 'DIR', description: 'The folder for the programs. Default: the current one.' }),
    toolchain: toolchainFlag,
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Build);
    const { json, ...options } = flags;
    const sources = argv as string[];
    if (sources.length === 1 && (await isFolder(sources[0]))) {
      const stray = (['out', 'target'] as const).find((name) => flags[name] !== undefined);
      if (stray) throw new InputError(`--${stray} is for C files`, "Leave it out: a tree's Makefile decides that.");
      return buildCourseTree(sources[0], flags.toolchain, json);
    }
    if (sources.length === 0) noticeIgnoredTree('build', 'this builds our own userland');
    const { build } = await import('../toolchain/build.js');
    const report = await build({ ...options, sources, runSteps: showSteps });
    if (json) return printJson(report);
    report.warnings.forEach(say);
    for (const { path, bytes } of report.programs)
      print(`${printable(path)}: ${counted(bytes, 'byte')} for ${report.target}\n`);
  }
}

async function buildCourseTree(dir: string, toolchain: string | undefined, json: boolean): Promise<void> {
  const { buildTree, remarksOn } = await import('../toolchain/build-tree.js');
  const report = await buildTree({ dir, toolchain, onBuildProgress: showBuildProgress });
  if (json) return printJson(report);
  remarksOn(report).forEach(say);
  for (const path of report.files) print(`${printable(path)}: built with ${report.compiler}\n`);
}
