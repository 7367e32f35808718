import { image, imageFlags, operand, reportQuietly, requiredOperand } from './shared.js';
import { Command } from '@oclif/core';

export default class FsGet extends Command {
  static override summary = 'Copy a file or a directory out of an image';
  static override examples = ['xv6 fs get fs.img out.txt', 'xv6 fs get fs.img / unpacked'];
  static override args = {
    image,
    path: requiredOperand('A file or a directory in the image.'),
    to: operand('A folder to put it in, or its new path. Default: the current folder.'),
  };
  static override flags = imageFlags;

  async run(): Promise<void> {
    const { args, flags } = await this.parse(FsGet);
    const { fsGet } = await import('../../image/get.js');
    reportQuietly(await fsGet({ ...args, ...flags }), flags.json);
  }
}
