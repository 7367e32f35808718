import { image, imageFlags, reportQuietly, requiredOperand } from './shared.js';
import { Command, Flags } from '@oclif/core';

export default class FsRm extends Command {
  static override summary = 'Remove files and empty directories from an image';
  static override strict = false;
  static override args = { image, path: requiredOperand('Paths in the image.') };
  static override flags = {
    recursive: Flags.boolean({
      char: 'r',
      charAliases: ['R'],
      description: 'Remove directories with all that they hold.',
    }),
    ...imageFlags,
  };

  async run(): Promise<void> {
    const { args, argv, flags } = await this.parse(FsRm);
    const { fsRemove } = await import('../../image/edit.js');
    reportQuietly(await fsRemove({ ...flags, image: args.image, paths: argv.slice(1) as string[] }), flags.json);
  }
}
