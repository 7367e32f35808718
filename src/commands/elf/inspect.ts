import { jsonFlag, targetFlag } from '../../cli/flags.js';
import { Args, Command, Flags } from '@oclif/core';
import { print, printJson, say } from '../../cli/output.js';
import { writeAtomically } from '../../host/files.js';

export default class ElfInspect extends Command {
  static override summary = 'Explain an ELF file as exec sees it';
  static override description =
    'Shows the header, segments, sections and symbols; then the memory image that exec builds, or the first check that fails (exit 1). ARGV includes argv[0].';
  static override usage = 'elf inspect FILE [FLAGS] [-- ARGV...]';
  static override examples = ['xv6 elf inspect _echo -- echo hello world', 'xv6 elf inspect _echo --svg memory.svg'];
  static override strict = false;

  static override args = {
    file: Args.string({ description: 'An ELF file or a #! script.', required: true, ignoreStdin: true }),
  };

  static override flags = {
    target: targetFlag,
    svg: Flags.string({ helpValue: 'FILE', description: 'Also write the memory image as a picture.' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { argv: words, flags } = await this.parse(ElfInspect);
    const [file, ...argv] = words as string[];
    const { drawInspection, formatInspection, inspect } = await import('../../inspect/index.js');
    const report = await inspect({ file, argv, target: flags.target });
    if (flags.svg !== undefined && report.exec.loads) await writeAtomically(flags.svg, drawInspection(report));
    else if (flags.svg !== undefined) say('no picture is written, since exec builds no memory image.');
    if (flags.json) printJson(report);
    else print(formatInspection(report));
    process.exitCode = report.exec.loads ? 0 : 1;
  }
}
