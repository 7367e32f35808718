// One test with one seed, from a fresh disk to a verdict. The pool's workers run this.
import { constants, copyFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { boot, type BootOptions } from '../boot/boot.js';
import type { GuestResult } from '../boot/operation.js';
import { sweepCrashes } from '../boot/sweep.js';
import { type ByteString, guestText } from '../bytes.js';
import { FailureError, InputError } from '../errors.js';
import type { FileSystem } from '../fs/file-system.js';
import { mount } from '../fs/mount.js';
import { fileError } from '../host/files.js';
import { ImageFile } from '../host/image-file.js';
import { inScratch } from '../host/scratch.js';
import type { TargetName } from '../targets/index.js';
import { printable } from '../text.js';
import { packedName, type Test } from './assignment.js';
import { CallLog } from './calls.js';
import { asByteString, checkCalls, checkFiles, checkOutput, type Mismatch } from './checks.js';
import { commandPaths, nameOfProgram, reportedAsFailed } from './not-started.js';
import type { TrialResult } from './report.js';
import { visibleLog, visibleText } from './visible.js';

export interface Trial {
  readonly test: Test;
  readonly target: TargetName;
  readonly image: string;
  /** The paths of programs to put on the disk for this run. */
  readonly add?: readonly string[];
  /** Absent for the built-in kernel, as are `cpus` and `seed`. */
  readonly kernel?: string;
  readonly cpus?: number;
  readonly seed?: number;
}

const DEFAULT_TIMEOUT = { builtin: 10, tree: 120 };
const MAX_OUTPUT_BYTES = 2 ** 20;
const MAX_NOTICES = 5;

const needsCalls = ({ status, syscalls }: Test): boolean => status !== undefined || syscalls.length > 0;

export default async function runTrial(trial: Trial): Promise<TrialResult> {
  if (!trial.test.files) return runOn(trial.image, trial);
  return inScratch(async (scratch) => {
    const disk = join(scratch, 'fs.img');
    await copyFile(trial.image, disk, constants.COPYFILE_FICLONE).catch((error: unknown) => {
      throw fileError('copy', trial.image, error);
    });
    return runOn(disk, trial);
  });
}

const bootOptionsOf = ({ test, target, image, add, kernel, cpus, seed }: Trial): BootOptions => ({
  ...(kernel ? { kernel, cpus, seed } : { target }),
  image,
  add,
  commands: test.run,
  input: test.stdin,
  inputForPrograms: true,
  timeout: test.timeout ?? DEFAULT_TIMEOUT[kernel ? 'tree' : 'builtin'],
});

async function runOn(disk: string, trial: Trial): Promise<TrialResult> {
  const { test, kernel } = trial;
  const local = (text: string): string =>
    text.replaceAll(`${dirname(disk)}/`, '').replaceAll(`${dirname(trial.image)}/`, '');
  const calls = new CallLog();
  const judgesCalls = !kernel || needsCalls(test);
  const absent = test.expect === undefined ? await absentPrograms(disk, trial) : [];
  const flood = new AbortController();
  const maxBytes = MAX_OUTPUT_BYTES + Buffer.byteLength(test.expect ?? '');
  let output: ByteString = '';
  let result: GuestResult;
  try {
    result = await boot({
      ...bootOptionsOf(trial),
      image: disk,
      save: test.files !== undefined,
      onSyscall: judgesCalls || absent.length > 0 ? calls.record : undefined,
      onOutput(bytes) {
        output += asByteString(bytes.subarray(0, Math.max(0, maxBytes + 1 - output.length)));
        if (output.length > maxBytes) flood.abort();
      },
      signal: flood.signal,
    });
  } catch (error) {
    // The student's Makefile made the kernel and the disk, and chose the CPUs.
    if (kernel && (error instanceof InputError || error instanceof FailureError))
      return { verdict: 'build-error', reason: local(error.message) };
    throw error;
  }
  // How far such a run gets depends on the host, so only the start of its output is told.
  if (flood.signal.aborted)
    return { verdict: 'timeout', reason: 'it was stopped after 1 MiB of output', output: visibleText(output) };

  const evidence = {
    output,
    calls: judgesCalls ? calls : new CallLog(),
    seenToFail: calls.hasAnyFailedToStart ? absent : [],
  };
  const failure = (await judge(result, evidence, test, disk)) ?? (await judgeCrashes(trial));
  const { guestSeconds } = result;
  if (!failure) return { verdict: 'passed', guestSeconds };
  const [unstarted] = kernel ? [...reportedAsFailed(test, output), ...evidence.seenToFail] : [];
  const explained = result.explanation === undefined ? [] : [result.explanation];
  const notices = [
    ...explained,
    ...result.notices.slice(0, MAX_NOTICES),
    ...(unstarted ? await whyNotStarted(unstarted, disk) : []),
  ];
  return {
    ...failure,
    reason: visibleLog(local(failure.reason)),
    output: visibleText(output),
    notices: notices.map((text) => visibleLog(local(text))),
    guestSeconds,
  };
}

async function judge(
  { outcome, reason = outcome }: GuestResult,
  { output, calls, seenToFail }: { output: ByteString; calls: CallLog; seenToFail: readonly string[] },
  test: Test,
  disk: string,
): Promise<(Mismatch & Pick<TrialResult, 'verdict'>) | undefined> {
  if (outcome === 'timeout' || outcome === 'deadlock')
    return { verdict: 'timeout', reason: reason.replace(/ Raise --timeout.*/, '') };
  if (outcome !== 'finished') return { verdict: 'panic', reason };
  if (calls.wasAnyKilled && test.status !== 'killed')
    return { verdict: 'killed', reason: 'a command was killed before it could call exit' };
  const mismatch =
    (await checkOutput(test, output, seenToFail)) ??
    checkCalls(test, calls) ??
    (test.files && (await onDisk(disk, (fs) => checkFiles(test, fs))));
  return mismatch && { verdict: 'wrong-output', ...mismatch };
}

async function judgeCrashes(trial: Trial): Promise<(Mismatch & Pick<TrialResult, 'verdict'>) | undefined> {
  if (!trial.test.crashSweep) return undefined;
  try {
    const { reason } = await sweepCrashes({ ...bootOptionsOf(trial), maxFailures: 1 });
    return reason === undefined ? undefined : { verdict: 'wrong-output', reason };
  } catch (error) {
    // The student's mkfs made the disk.
    if (error instanceof InputError || error instanceof FailureError)
      return { verdict: 'build-error', reason: error.message };
    throw error;
  }
}

async function onDisk(
  disk: string,
  check: (fs: FileSystem) => Promise<Mismatch | undefined>,
): Promise<Mismatch | undefined> {
  return ImageFile.use(disk, async ({ bytes, fetch }) => {
    try {
      return await check(mount(bytes, 'the disk', { fetch }).fs);
    } catch (error) {
      if (error instanceof InputError || error instanceof FailureError) return { reason: error.message };
      throw error;
    }
  });
}

/** The test's commands that are not on the disk before it starts. They may yet be the shell's own, or be made by the test. */
async function absentPrograms(disk: string, { test, add = [] }: Trial): Promise<string[]> {
  const known = ['cd', ...add.map(packedName)];
  let absent: string[] = [];
  await onDisk(disk, async (fs) => {
    absent = commandPaths(test).filter((path) => !known.includes(nameOfProgram(path)) && !fs.find(guestText(path)));
    return undefined;
  });
  return absent;
}

/** A stock shell has one message for both causes. */
async function whyNotStarted(name: string, disk: string): Promise<string[]> {
  const found = await onDisk(disk, async (fs) => ({
    reason: fs.find(guestText(name))
      ? `${printable(name)} is in the image, and exec refused it. xv6 elf inspect may show why.`
      : `${printable(name)} is not in the image. Add it to UPROGS in the Makefile.`,
  }));
  return found ? [found.reason] : [];
}
