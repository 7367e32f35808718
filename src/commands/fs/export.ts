import { image, imageFlags, operand } from './shared.js';
import { Command } from '@oclif/core';
import { printBytes } from '../../cli/output.js';
import { InputError } from '../../errors.js';

export default class FsExport extends Command {
  static override summary = 'Write all that is in an image as a tar archive';
  static override description = 'xv6 mkfs reads the archive back, with its links and devices.';
  static override examples = [
    'xv6 fs export fs.img files.tar',
    'xv6 fs export fs.img | xv6 mkfs larger.img - --target riscv --size 4000',
  ];
  static override args = { image, to: operand('The archive to write. Default: stdout.') };
  static override flags = { layout: imageFlags.layout };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(FsExport);
    const { to = '-' } = args;
    if (to === '-' && process.stdout.isTTY)
      throw new InputError('an archive is not written to a terminal', 'Name a file, or pipe it into a command.');
    const { fsExport } = await import('../../image/export.js');
    await fsExport({ ...flags, image: args.image, to: to === '-' ? printBytes : to });
  }
}
