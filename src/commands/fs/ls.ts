import { image, imageFlags, operand } from './shared.js';
import { Command, Flags } from '@oclif/core';
import { print, printJson } from '../../cli/output.js';

export default class FsLs extends Command {
  static override summary = 'List a directory of an image';
  static override args = { image, path: operand('A directory or a file in the image. Default: the root.') };
  static override flags = {
    recursive: Flags.boolean({ char: 'R', charAliases: ['r'], description: 'List the directories inside it too.' }),
    ...imageFlags,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(FsLs);
    const [{ fsList }, { formatList }] = await Promise.all([
      import('../../image/read.js'),
      import('../../image/text.js'),
    ]);
    const listing = await fsList({ ...args, ...flags });
    if (flags.json) printJson(listing);
    else print(formatList(listing.entries));
  }
}
