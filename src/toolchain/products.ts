// Finds and checks the kernel and the disk that a tree's build has made.
import { realpath } from 'node:fs/promises';
import { relative, resolve } from 'node:path';
import { parseKernel } from '../core/kernel-file.js';
import { hugeKernelError } from '../core/load-addresses.js';
import { FailureError, Xv6Error } from '../errors.js';
import { MAX_INPUT_BYTES, readInput, sizeOfFile } from '../host/files.js';
import { printable } from '../text.js';
import { type BuildPlan, filesOf } from './build-plan.js';
import { findCmakeLaunch } from './cmake-tree.js';
import type { CourseTree } from './course-tree.js';
import type { Launch } from './launch.js';
import { staysInside } from './makefile-text.js';

/** Returns how the tree boots, and the files that this takes, with the kernel first. */
export async function productsOf(
  tree: CourseTree,
  plan: BuildPlan,
): Promise<{ launch?: Launch; files: readonly string[] }> {
  const { folder, cmake } = tree;
  const launch = cmake ? await findCmakeLaunch(folder, cmake) : plan.launch;
  return { launch, files: launch ? filesOf(launch) : cmake ? [`${cmake.build}/xv6.img`] : plan.goals };
}

export async function findMissing({ folder }: CourseTree, files: readonly string[]): Promise<string | undefined> {
  for (const file of files) if (!(await sizeOfFile(resolve(folder, file)))) return file;
  return undefined;
}

/** Returns the error for a build that succeeded, but whose files are missing or cannot be loaded. */
export async function checkProducts(tree: CourseTree, files: readonly string[]): Promise<Xv6Error | undefined> {
  const missing = await findMissing(tree, files);
  if (missing !== undefined)
    return new FailureError(
      `make left no ${printable(missing)}`,
      'Check the rule that should make it, and the command that starts QEMU.',
    );
  // In a submission, a link could lead to any file of the host.
  const kernel = await realpath(resolve(tree.folder, files[0]));
  if (!staysInside(relative(await realpath(tree.folder), kernel))) return undefined;
  if ((await sizeOfFile(kernel)) > MAX_INPUT_BYTES) return hugeKernelError(files[0]);
  try {
    parseKernel(await readInput(kernel, MAX_INPUT_BYTES), printable(files[0]));
  } catch (error) {
    // A kernel that our machine cannot boot for another reason may still be what the course wants.
    if (!(error instanceof Xv6Error)) throw error;
    // A file that is given as a kernel is bad input, but one that a build has made is that build's failure.
    if (error.code === 'load-address') return new FailureError(error.message, error.remedy, error.code);
  }
  return undefined;
}
