// Crash testing. A run is deterministic, so the disk after a cut at write N is the first disk plus the first N writes of
// one run that was not cut. Only the reboots are run for each point.
import { join } from 'node:path';
import { FailureError, InputError, Xv6Error } from '../errors.js';
import type { Problem } from '../fs/check/problems.js';
import { MAX_IMAGE_BYTES } from '../fs/format.js';
import { PrivateDisk } from '../host/private-disk.js';
import { inScratch } from '../host/scratch.js';
import { findClues } from '../host/tree-headers.js';
import { fsCheck } from '../image/check.js';
import { formatProblem } from '../image/text.js';
import { counted, grouped, printable } from '../text.js';
import { boot, type BootOptions, withTree } from './boot.js';
import type { GuestResult } from './operation.js';

const DEFAULT_MAX_WRITES = 1000;

type Shared =
  'kernel' | 'image' | 'commands' | 'add' | 'toolchain' | 'target' | 'layout' | 'build' | 'input' | 'inputForPrograms';

export interface SweepOptions extends Pick<BootOptions, Shared | 'cpus' | 'memory' | 'seed' | 'timeout' | 'signal'> {
  /** Typed after each reboot, before the check. */
  after?: readonly string[];
  /** Gets the output of `after` at each point, and returns what is wrong with it, if anything. */
  judge?: (output: string) => string | undefined;
  /** Stop after this many points have failed. Default: sweep them all. */
  maxFailures?: number;
  /** Commands that make more writes fail without a sweep. Default: 1,000. */
  maxWrites?: number;
}

export interface CrashFailure {
  /** `crashAfterWrites` with this number gives the same disk. */
  afterWrites: number;
  reason: string;
  problems: Problem[];
}

export interface SweepReport {
  /** The run without a crash. */
  run: GuestResult;
  /** The crash points that were tried. */
  points: number;
  failures: CrashFailure[];
  /** Why nothing was tried, or else the first failure. Missing if the sweep passed. */
  reason?: string;
}

/** Cuts the power after each disk write of the commands, reboots so that the kernel recovers, and checks the disk. */
export async function sweepCrashes(given: SweepOptions): Promise<SweepReport> {
  const { kernel, image, ...options }: BootOptions & SweepOptions = await withTree(given, []);
  if (kernel === undefined || image === undefined)
    throw new InputError(
      'a crash sweep needs a real kernel and its disk',
      'Name a built tree, or a kernel and an image.',
    );
  // The copies are not in the tree, whose headers may be needed to read them.
  const layout = options.layout ?? (await findClues(image)).tree;
  const [damage] = (await fsCheck({ image, layout })).problems;
  if (damage) {
    throw new FailureError(
      `${printable(image)} is damaged before any crash: ${formatProblem(damage)}`,
      'Make it again, or mend it with xv6 fs check --repair.',
    );
  }

  return inScratch(async (folder) => {
    const disk = await PrivateDisk.open(image, MAX_IMAGE_BYTES);
    return sweep(disk, { ...options, kernel, layout, image: join(folder, 'fs.img') }).finally(() => disk.close());
  });
}

/** `options.image` is a file to work in. */
async function sweep(disk: PrivateDisk, options: SweepOptions & { image: string }): Promise<SweepReport> {
  const { commands, input, add, maxFailures = Infinity, maxWrites = DEFAULT_MAX_WRITES, ...copy } = options;
  await disk.saveAs(copy.image);
  if (add?.length) {
    await boot({ ...copy, add, crashAfterWrites: 0, save: true });
    await disk.copyFrom(copy.image);
  }
  const writes: [offset: number, bytes: Uint8Array][] = [];
  const run = await boot({
    ...copy,
    commands,
    input,
    onDiskWrite(offset, bytes) {
      if (writes.length <= maxWrites) writes.push([offset, new Uint8Array(bytes)]);
    },
  });
  const report: SweepReport = { run, points: 0, failures: [] };
  if (writes.length > maxWrites)
    return { ...report, reason: `the commands make more than ${grouped(maxWrites)} disk writes, too many to sweep` };
  if (run.outcome !== 'finished') return { ...report, reason: `without a crash, the run ends in ${endOf(run)}` };

  for (const write of writes) {
    if (report.failures.length >= maxFailures) break;
    disk.write(...write);
    await disk.saveAs(copy.image);
    const failure = await recover(copy);
    if (options.signal?.aborted) return { ...report, reason: 'the sweep was stopped' };
    report.points++;
    if (failure) report.failures.push({ afterWrites: report.points, problems: [], ...failure });
  }
  const [first] = report.failures;
  if (!first) return report;
  return {
    ...report,
    reason: `after a crash at disk write ${first.afterWrites} of ${writes.length}, ${first.reason}`,
  };
}

const endOf = ({ outcome, reason }: GuestResult): string => `"${outcome}"${reason ? `: ${reason}` : ''}`;

/** Reboots on the image and checks it. Undefined if all is well. */
async function recover(
  options: SweepOptions & { image: string },
): Promise<{ reason: string; problems?: Problem[] } | undefined> {
  try {
    const reboot = await boot({ ...options, commands: options.after, save: true });
    if (reboot.outcome !== 'finished') return { reason: `the reboot ends in ${endOf(reboot)}` };
    const { problems, logBlocksApplied } = await fsCheck(options);
    if (problems.length > 0)
      return { reason: `the disk has ${counted(problems.length, 'problem')}: ${formatProblem(problems[0])}`, problems };
    if (logBlocksApplied > 0) return { reason: 'the kernel leaves a committed transaction in the log' };
    const reason = options.judge?.(reboot.output);
    return reason === undefined ? undefined : { reason };
  } catch (error) {
    // The guest can write anything, a superblock that is none included.
    if (!(error instanceof Xv6Error) || error.exitCode === 3) throw error;
    return { reason: error.message.replaceAll(printable(options.image), 'the disk') };
  }
}
