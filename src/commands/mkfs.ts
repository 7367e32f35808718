import { jsonFlag, layoutFlag, targetFlag } from '../cli/flags.js';
import { Args, Command, Flags } from '@oclif/core';
import { print, printJson, say } from '../cli/output.js';
import { InputError } from '../errors.js';
import { counted, grouped, printable } from '../text.js';

export default class Mkfs extends Command {
  static override summary = 'Pack files, folders and tar archives into a file system image';
  static override description =
    'With no inputs it packs our init, sh and tools. With inputs it packs exactly those, byte for byte as the original mkfs does.';
  static override usage = 'mkfs [IMAGE] [INPUT...] [FLAGS]';
  static override examples = [
    'xv6 mkfs',
    'xv6 mkfs fs.img README _cat _init _sh',
    'tar -c data | xv6 mkfs fs.img - --userland',
  ];
  static override strict = false;

  static override args = {
    image: Args.string({ description: 'The image to write. Default: fs.img.', ignoreStdin: true }),
    input: Args.string({
      description: 'Files, folders, .tar, .tar.gz or .tgz archives, or - for an archive on stdin.',
      ignoreStdin: true,
    }),
  };

  static override flags = {
    target: targetFlag,
    userland: Flags.boolean({ description: 'Pack our init, sh and tools as well as the inputs.' }),
    size: Flags.integer({ helpValue: 'BLOCKS', description: "The size of the disk. Default: the target's." }),
    inodes: Flags.integer({ helpValue: 'N', description: "The number of inodes. Default: the target's." }),
    'log-blocks': Flags.integer({ helpValue: 'N', description: "The size of the log. Default: the target's." }),
    strip: Flags.boolean({ description: 'Pack ELF files without their symbols and debug information.' }),
    layout: layoutFlag,
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Mkfs);
    const { json, 'log-blocks': logBlocks, ...options } = flags;
    const [image, ...paths] = argv as string[];
    if (image === '-')
      throw new InputError('the image cannot be "-"', 'Name the image first, as in xv6 mkfs fs.img -.');
    if (paths.includes('-') && process.stdin.isTTY) {
      throw new InputError(
        '"-" stands for an archive on standard input, which is a terminal',
        'Pipe one in, as in tar -c data | xv6 mkfs fs.img -.',
      );
    }
    const { mkfs } = await import('../mkfs/mkfs.js');
    const report = await mkfs({
      ...options,
      logBlocks,
      image,
      inputs: paths.map((path) => (path === '-' ? process.stdin : path)),
    });
    if (json) return printJson(report);
    for (const warning of report.warnings) say(`warning: ${warning}`);
    const free = `${grouped(report.freeBlocks)} of ${counted(report.blocks, 'block')} free, ${grouped(report.freeInodes)} of ${counted(report.inodes, 'inode')} free`;
    const layout = report.layout === 'standard' ? '' : `, in the ${report.layout} layout`;
    print(`${printable(report.image)}: ${counted(report.entries, 'file')} for ${report.target}${layout}; ${free}\n`);
  }
}
