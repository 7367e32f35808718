// `xv6 boot`. This file turns paths and options into bytes and numbers, and the core does the rest.
import { bootBuiltIn, prepareToSave } from '../core/built-in.js';
import { InputError } from '../errors.js';
import { ImageFile } from '../host/image-file.js';
import { targetOfPrograms } from '../mkfs/host-entries.js';
import type { GuestResult } from '../session/options.js';
import { getTarget } from '../targets/index.js';
import { defaultImage, entriesToAdd } from './files.js';
import { type BootOptions, withNodeOptions } from './options.js';
import { resolveTree } from './tree.js';

const HARDWARE_OPTIONS = ['cpus', 'memory', 'seed', 'engine', 'gdb'] as const;

/** Boots an image or a tree. Unless it is interactive, the output has no prompts, echo or boot messages. */
export function boot(given: BootOptions = {}): Promise<GuestResult> {
  return withNodeOptions(given, async (hosted) => {
    const options = await resolveTree(hosted);
    const { kernel, image, save } = options;
    if (save && image === undefined)
      throw new InputError('--save needs an image to write to', 'Make one with xv6 mkfs, and name it.');
    if (kernel === undefined) return bootImage(options);
    return (await import('./real-kernel.js')).bootKernel(kernel, options);
  });
}

async function bootImage(options: BootOptions): Promise<GuestResult> {
  const { image, save } = options;
  const stray = options.network
    ? 'net'
    : HARDWARE_OPTIONS.find((name) => options[name] !== undefined && options[name] !== 'builtin');
  if (stray) throw new InputError(`--${stray} is for a real kernel`, 'Add --kernel KERNEL, or name a built tree.');
  if (options.crashAfterWrites !== undefined) {
    throw new InputError(
      '--crash-after-writes is for a real kernel: the built-in one has no disk driver',
      'Add --kernel KERNEL, or name a built tree.',
    );
  }

  if (image === undefined) {
    const target = getTarget(options.target ?? (await targetOfPrograms(options.add ?? [])));
    const setup = { fs: await defaultImage(target), target, add: entriesToAdd(target, options) };
    return (await bootBuiltIn(setup, options)).result;
  }
  const bootFile = async (file: ImageFile): Promise<GuestResult> => {
    const { fs, target } = await file.mount({ ...options, willWrite: save || Boolean(options.add?.length) });
    const run = await bootBuiltIn({ fs, target, add: entriesToAdd(target, options) }, options);
    if (!save) return run.result;
    const result = prepareToSave(run, file.label);
    if (run.isDiskSound) await file.save();
    return result;
  };
  return ImageFile.use(image, bootFile, save ? 'boot' : undefined);
}
