import { image, imageFlags } from './shared.js';
import { Command, Flags } from '@oclif/core';
import { print, printJson } from '../../cli/output.js';

export default class FsCheck extends Command {
  static override summary = 'Check an image, and repair it';
  static override description =
    'Lists every problem with its inode, block and path. The exit code is 1 if a problem remains.';
  static override args = { image };
  static override flags = {
    repair: Flags.boolean({ description: 'Mend the problems. Files that have lost their names go to /lost_found.' }),
    ...imageFlags,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(FsCheck);
    const [{ fsCheck }, { formatCheck }] = await Promise.all([
      import('../../image/check.js'),
      import('../../image/text.js'),
    ]);
    const report = await fsCheck({ ...args, ...flags });
    if (flags.json) printJson(report);
    else print(formatCheck(report));
    process.exitCode = Number(report.problems.length > 0 && !report.repaired);
  }
}
