import { sweep, type SweepPlan, type SweepReport } from '../core/sweep.js';
import { InputError } from '../errors.js';
import { findHints } from '../host/tree-headers.js';
import { enableBranchHints } from '../host/v8-flags.js';
import type { BootOptions } from './options.js';
import { withKernel } from './real-kernel.js';
import { resolveTree } from './tree.js';

type Shared = 'kernel' | 'image' | 'add' | 'toolchain' | 'target' | 'layout' | 'build' | 'cpus' | 'memory' | 'seed';

export interface SweepOptions extends SweepPlan, Pick<BootOptions, Shared> {}

/** Cuts the power after each disk write of the commands, reboots so that the kernel recovers, and checks the disk. */
export async function sweepCrashes(given: SweepOptions): Promise<SweepReport> {
  const options = { ...(await resolveTree(given)), save: false };
  const refusal = new InputError(
    'a crash sweep needs a real kernel and its disk',
    'Name a built tree, or a kernel and an image.',
  );
  if (options.kernel === undefined || options.image === undefined) throw refusal;
  enableBranchHints();
  const hints = await findHints(options.image, options.layout);
  return withKernel(options.kernel, options, (setup, disk) =>
    disk ? sweep(setup, disk, hints, given) : Promise.reject(refusal),
  );
}
