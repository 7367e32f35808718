import { InputError } from '../errors.js';
import { MAX_IMAGE_BYTES } from '../fs/format.js';
import { PrivateDisk } from '../host/private-disk.js';
import { KernelWatcher } from '../introspect/kernel-watcher.js';
import { wantsCalls } from '../introspect/observers.js';
import type { BootOptions } from './boot.js';
import { WITH_MACHINE } from './engines.js';
import { chooseHardware, inMebibytes } from './hardware.js';
import { addToDisk, checkDisk, targetOfDisk } from './kernel-disk.js';
import { readKernel } from './kernel-file.js';
import { type Driver, type GuestResult, Operation } from './operation.js';
import { PowerSwitch } from './power-cut.js';

/** A kernel's own usertests need minutes. */
const DEFAULT_TIMEOUT_SECONDS = 300;

export async function bootKernel(path: string, options: BootOptions, driver: Driver): Promise<GuestResult> {
  const { image, add = [], save = false, interactive = false } = options;
  const kernel = await readKernel(path, options.target);
  const { label, isXv6, platform } = kernel;
  const hardware = chooseHardware(options, kernel);
  const power = new PowerSwitch(options, hardware.engine);
  if (options.trace?.includes('exec'))
    throw new InputError(
      '--trace exec narrates the built-in kernel, not a real one',
      'Boot the fs.img alone, or use --trace syscalls.',
    );
  if (hardware.engine === 'qemu' && (wantsCalls(options) || options.profile))
    throw new InputError('QEMU cannot be traced or profiled', 'Leave out --engine qemu.');
  if (image === undefined && (isXv6 || add.length > 0)) {
    throw new InputError(
      isXv6 ? `${label} is an xv6 kernel, and has no disk` : '--add needs an image to add to',
      `Name one, as in xv6 boot --kernel ${label} fs.img. In a tree, make fs.img builds it.`,
    );
  }

  const disk = image === undefined ? undefined : await PrivateDisk.open(image, MAX_IMAGE_BYTES, save);
  try {
    const target = options.target ? kernel.target : targetOfDisk(disk, kernel);
    const operation = new Operation(target, options, DEFAULT_TIMEOUT_SECONDS);
    const { notice } = operation;
    if (isXv6 && target.memory.model === 'paged' && hardware.memoryBytes < platform.xv6MemoryBytes)
      notice(`xv6 uses ${inMebibytes(platform.xv6MemoryBytes)} of memory, whatever it has, unless PHYSTOP is lowered.`);
    if (isXv6 && !interactive && !KernelWatcher.of(kernel.elf))
      notice(`${label} lacks the symbols cons and proc, so a program that is silent for a second is taken to read.`);
    if (disk) checkDisk(disk, kernel, notice);
    const withdraw = disk && add.length > 0 ? await addToDisk(disk, operation, options) : undefined;
    const request = {
      ...hardware,
      kernel,
      disk,
      power,
      keepsWrites: save,
      isLive: interactive,
      notice,
      signal: options.signal,
      target,
      observers: operation.observers,
    };
    const result = await WITH_MACHINE[hardware.engine](request, (machine) => operation.drive(machine, driver));
    if (disk && save) {
      withdraw?.();
      await disk.save();
    }
    return hardware.engine === 'builtin' && disk ? power.report(result, notice) : result;
  } finally {
    await disk?.close();
  }
}
