import { InputError } from '../errors.js';
import { MAX_IMAGE_BYTES } from '../fs/format.js';
import { mount } from '../fs/mount.js';
import { readInput, writeAtomically } from '../host/files.js';
import { targetOfPrograms } from '../mkfs/host-entries.js';
import { getTarget } from '../targets/index.js';
import { printable } from '../text.js';
import { defaultImage } from './default-image.js';
import { asTyped, chunksOf, endsTypedLine, LineSource } from './line-source.js';
import { driveLive } from './live.js';
import { type GuestOptions, type GuestResult, Operation } from './operation.js';
import { driveShell } from './scripted.js';

export interface BootOptions extends GuestOptions {
  /** The path of a file system image. Default: one with our userland. */
  image?: string;
  /** Typed one at each prompt. The lines of `input` go to programs that read the console, and then to the shell. */
  commands?: readonly string[];
  /** Write the disk back to `image` at the end, without what `add` put there. */
  save?: boolean;
}

/** Boots an image on the built-in kernel. Unless it is interactive, the output has no prompts, echo or boot messages. */
export async function boot(options: BootOptions = {}): Promise<GuestResult> {
  const { image, commands = [], input = '', interactive, save } = options;
  if (save && image === undefined)
    throw new InputError('--save needs an image to write to', 'Make one with xv6 mkfs, and name it.');
  if (interactive && commands.length > 0)
    throw new InputError('an interactive boot takes no commands', 'Choose one or the other.');

  const { fs, target } =
    image === undefined
      ? await mountDefault(options)
      : mount(await readInput(image, MAX_IMAGE_BYTES), printable(image), options.target);
  const operation = new Operation(fs, target, options);
  const onSilentInput = (): void =>
    operation.notice(
      'standard input is open but stayed silent, so it is taken as empty. Add </dev/null to skip this wait.',
    );
  const result = await operation.run((session) =>
    interactive
      ? driveLive(session, chunksOf(input), 'keys')
      : driveShell(session, commands, new LineSource(asTyped(chunksOf(input)), endsTypedLine), onSilentInput),
  );

  if (save && image !== undefined && operation.diskIsSound) {
    operation.additions.withdraw();
    await writeAtomically(image, fs.disk.bytes);
  }
  return result;
}

async function mountDefault(options: BootOptions): Promise<ReturnType<typeof mount>> {
  const target = getTarget(options.target ?? (await targetOfPrograms(options.add ?? [])));
  return { fs: await defaultImage(target), target };
}
