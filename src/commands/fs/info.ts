import { image, imageFlags } from './shared.js';
import { Command } from '@oclif/core';
import { print, printJson } from '../../cli/output.js';

export default class FsInfo extends Command {
  static override summary = "Draw an image's layout and use";
  static override args = { image };
  static override flags = imageFlags;

  async run(): Promise<void> {
    const { args, flags } = await this.parse(FsInfo);
    const [{ fsInfo }, { formatInfo }] = await Promise.all([
      import('../../image/info.js'),
      import('../../image/text.js'),
    ]);
    const info = await fsInfo({ ...args, ...flags });
    if (flags.json) printJson(info);
    else print(formatInfo(info));
  }
}
