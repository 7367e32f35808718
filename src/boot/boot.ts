import { InputError } from '../errors.js';
import { isFolder } from '../host/files.js';
import { ImageFile } from '../host/image-file.js';
import type { LayoutOption } from '../host/tree-headers.js';
import { targetOfPrograms } from '../mkfs/host-entries.js';
import { endsTypedLine } from '../session/keys.js';
import { getTarget } from '../targets/index.js';
import type { BuildProgress } from '../toolchain/build-tree.js';
import { BuiltInOperation } from './built-in.js';
import { defaultImage } from './default-image.js';
import type { HardwareOptions } from './hardware.js';
import { asTyped, chunksOf, LineSource } from './line-source.js';
import { driveLive } from './live.js';
import type { Driver, GuestOptions, GuestResult } from './operation.js';
import type { PowerOptions } from './power-cut.js';
import { driveShell } from './scripted.js';

export interface BootOptions extends GuestOptions, HardwareOptions, LayoutOption, PowerOptions {
  /** The path of a real kernel's ELF file, or of a PC's boot disk. Default: the kernel of the tree, or the built-in kernel. */
  kernel?: string;
  /** The path of a file system image, or of a built tree. Default: our userland, or for a real kernel no disk. */
  image?: string;
  /** Whether a tree is built first, if its sources have changed. Default: true. */
  build?: boolean;
  onBuildProgress?: (progress: BuildProgress) => void;
  /** Typed one at each prompt. The lines of `input` go to programs that read the console, and then to the shell. */
  commands?: readonly string[];
  /** `input` goes to programs alone, and `commands` to the shell alone. The run ends with the last command. */
  inputForPrograms?: boolean;
  /** Write the disk back to `image` at the end, without what `add` put there. */
  save?: boolean;
}

const HARDWARE_OPTIONS = ['cpus', 'memory', 'seed', 'engine', 'gdb'] as const;

/** Boots an image or a tree. Unless it is interactive, the output has no prompts, echo or boot messages. */
export async function boot(given: BootOptions = {}): Promise<GuestResult> {
  const notices: string[] = [];
  const result = await bootBuilt(await withTree(given, notices));
  return { ...result, notices: [...notices, ...result.notices] };
}

async function bootBuilt(options: BootOptions): Promise<GuestResult> {
  const { kernel, image, commands = [], input = '', interactive, save } = options;
  if (save && image === undefined)
    throw new InputError('--save needs an image to write to', 'Make one with xv6 mkfs, and name it.');
  if (interactive && commands.length > 0)
    throw new InputError('an interactive boot takes no commands', 'Choose one or the other.');

  const driver: Driver = (session, { notice }) =>
    interactive
      ? driveLive(session, chunksOf(input), 'keys')
      : driveShell(
          session,
          commands,
          new LineSource(asTyped(chunksOf(input)), endsTypedLine),
          () =>
            notice(
              'standard input is open but stayed silent, so it is taken as empty. Add </dev/null to skip this wait.',
            ),
          options.inputForPrograms,
        );
  if (kernel === undefined) return bootBuiltIn(options, driver);
  const { bootKernel } = await import('./real-kernel.js');
  return bootKernel(kernel, options, driver);
}

export async function withTree(options: BootOptions, notices: string[]): Promise<BootOptions> {
  if (options.image === undefined || !(await isFolder(options.image))) return options;
  const { image: dir, toolchain, onBuildProgress, onNotice = (text) => void notices.push(text) } = options;
  if (options.build !== false)
    await (await import('../toolchain/build-tree.js')).refreshTree({ dir, toolchain, onBuildProgress }, onNotice);
  const { findBuiltTree } = await import('./tree.js');
  const { kernel, image, cpus } = await findBuiltTree(options.image, options.kernel);
  return { ...options, kernel, image, cpus: options.cpus ?? cpus };
}

async function bootBuiltIn(options: BootOptions, driver: Driver): Promise<GuestResult> {
  const { image, save } = options;
  const stray = HARDWARE_OPTIONS.find((name) => options[name] !== undefined && options[name] !== 'builtin');
  if (stray) throw new InputError(`--${stray} is for a real kernel`, 'Add --kernel KERNEL, or name a built tree.');
  if (options.crashAfterWrites !== undefined) {
    throw new InputError(
      '--crash-after-writes is for a real kernel: the built-in one has no disk driver',
      'Add --kernel KERNEL, or name a built tree.',
    );
  }

  if (image === undefined) {
    const target = getTarget(options.target ?? (await targetOfPrograms(options.add ?? [])));
    return new BuiltInOperation(await defaultImage(target), target, options).run(driver);
  }
  const run = async (file: ImageFile): Promise<GuestResult> => {
    const { fs, target } = await file.mount({ ...options, willWrite: save || Boolean(options.add?.length) });
    const operation = new BuiltInOperation(fs, target, options);
    const result = await operation.run(driver);
    if (!save) return result;
    if (!operation.diskIsSound) {
      const damage = (result.outcome === 'panic' && result.reason) || 'the file system is damaged';
      return { ...result, outcome: 'panic', reason: `${damage}; ${file.label} was not saved` };
    }
    operation.additions.withdraw();
    await file.save();
    return result;
  };
  return ImageFile.use(image, run, save ? 'boot' : undefined);
}
