import { readKernel } from '../boot/real-kernel.js';
import { longModeRefusal } from '../core/long-mode.js';
import { Xv6Error } from '../errors.js';

/**
 * Throws if a command line boots a 64-bit kernel. Such a line often has options that we lack too, but the kernel is the
 * cause to name, since no other options would help.
 */
export async function refuseLongModeKernel(args: readonly string[]): Promise<void> {
  for (const [i, arg] of args.entries()) {
    const isPath = /^--?(kernel|hda)$/.test(args[i - 1]) || /^[^-=]*\.img$/.test(arg);
    const path = isPath ? arg : /(?:^|,)file=([^,]+)/.exec(args[i - 1] === '-drive' ? arg : '')?.[1];
    if (path === undefined) continue;
    const kernel = await readKernel(path).catch((error) =>
      error instanceof Xv6Error ? undefined : Promise.reject(error),
    );
    if (kernel?.isLongMode) throw longModeRefusal(kernel.label);
  }
}
