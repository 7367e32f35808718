import { image, imageFlags, operand, reportQuietly, requiredOperand } from './shared.js';
import { Command, Flags } from '@oclif/core';

export default class FsPut extends Command {
  static override summary = 'Copy a file or a folder into an image';
  static override examples = ['xv6 fs put fs.img _hello', 'echo hi | xv6 fs put fs.img - /notes/today'];
  static override args = {
    image,
    source: requiredOperand('A file, a folder, or - for stdin.'),
    path: operand('A directory to put it in, or its new path. Default: the root.'),
  };
  static override flags = {
    strip: Flags.boolean({ description: 'Store ELF files without their symbols and debug information.' }),
    ...imageFlags,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(FsPut);
    const [{ fsPut }, { standardInput }] = await Promise.all([
      import('../../image/edit.js'),
      import('../../cli/stdio.js'),
    ]);
    const source = args.source === '-' ? standardInput() : args.source;
    reportQuietly(await fsPut({ ...args, ...flags, source }), flags.json);
  }
}
