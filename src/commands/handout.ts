import { jsonFlag } from '../cli/flags.js';
import { Args, Command, Flags } from '@oclif/core';
import { print, printJson, say } from '../cli/output.js';
import { counted, printable } from '../text.js';

export default class Handout extends Command {
  static override summary = "Write the students' copy of an assignment, without its hidden tests";
  static override description =
    'The copy has the starter, the visible tests and the files that they need, so xv6 test works in it.';
  static override usage = 'handout SPEC --out DIR [FLAGS]';
  static override examples = ['xv6 handout xv6.yaml --out ../lab1-students'];

  static override args = {
    spec: Args.string({ description: 'The assignment file.', required: true, ignoreStdin: true }),
  };

  static override flags = {
    out: Flags.string({ helpValue: 'DIR', description: 'The folder for the copy.', required: true }),
    force: Flags.boolean({ description: 'Overwrite the files in DIR that differ from the new ones.' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Handout);
    const { handout } = await import('../grader/handout/handout.js');
    const report = await handout({ spec: args.spec, out: flags.out, force: flags.force });
    for (const warning of report.warnings) say(`warning: ${warning}`);
    if (flags.json) return printJson(report);
    const { files, visibleTests, hiddenTests } = report;
    const leftOut = hiddenTests > 0 ? `; ${counted(hiddenTests, 'hidden test')} left out` : '';
    print(
      `${printable(flags.out)}: ${counted(files.length, 'file')}, with ${counted(visibleTests, 'test')}${leftOut}\n`,
    );
  }
}
