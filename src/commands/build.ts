import { jsonFlag, targetFlag, toolchainFlag } from '../cli/flags.js';
import { Args, Command, Flags } from '@oclif/core';
import { print, printJson, say } from '../cli/output.js';
import { showSteps } from '../cli/progress.js';
import { counted, printable } from '../text.js';

export default class Build extends Command {
  static override summary = 'Compile user programs against our libc';
  static override description = 'Each source is one program: hello.c becomes _hello, which mkfs packs as hello.';
  static override examples = ['xv6 build hello.c', 'xv6 build a.c b.c --target x86-2009 --out bin'];
  static override strict = false;

  static override args = { file: Args.string({ description: 'C sources. Default: our userland.', ignoreStdin: true }) };

  static override flags = {
    target: targetFlag,
    out: Flags.string({ helpValue: 'DIR', description: 'The folder for the programs. Default: the current one.' }),
    toolchain: toolchainFlag,
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Build);
    const { json, ...options } = flags;
    const { build } = await import('../toolchain/build.js');
    const report = await build({ ...options, sources: argv as string[], runSteps: showSteps });
    if (json) return printJson(report);
    report.warnings.forEach(say);
    for (const { path, bytes } of report.programs)
      print(`${printable(path)}: ${counted(bytes, 'byte')} for ${report.target}\n`);
  }
}
