import { image, imageFlags, reportQuietly, requiredOperand } from './shared.js';
import { Command, Flags } from '@oclif/core';

export default class FsMkdir extends Command {
  static override summary = 'Make directories in an image';
  static override strict = false;
  static override args = { image, path: requiredOperand('Paths in the image.') };
  static override flags = {
    parents: Flags.boolean({
      char: 'p',
      description: 'Make missing parent directories too, and accept directories that exist.',
    }),
    ...imageFlags,
  };

  async run(): Promise<void> {
    const { args, argv, flags } = await this.parse(FsMkdir);
    const { fsMkdir } = await import('../../image/edit.js');
    reportQuietly(await fsMkdir({ ...flags, image: args.image, paths: argv.slice(1) as string[] }), flags.json);
  }
}
