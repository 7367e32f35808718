import { image, imageFlags, requiredOperand } from './shared.js';
import { Command } from '@oclif/core';
import { printBytes } from '../../cli/output.js';

export default class FsCat extends Command {
  static override summary = 'Print files of an image, byte for byte';
  static override strict = false;
  static override args = { image, path: requiredOperand('Files in the image.') };
  static override flags = { layout: imageFlags.layout };

  async run(): Promise<void> {
    const { args, argv, flags } = await this.parse(FsCat);
    const { fsCat } = await import('../../image/read.js');
    await printBytes(await fsCat({ ...flags, image: args.image, paths: argv.slice(1) as string[] }));
  }
}
