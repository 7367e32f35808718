// Builds the copy of a course tree by its own Makefile, which is not trusted.
import { realpath } from 'node:fs/promises';
import { readKernel } from '../boot/kernel-file.js';
import { findBuiltTree } from '../boot/tree.js';
import { FailureError, InputError } from '../errors.js';
import { makeTree, nameOf, toolsFor } from '../toolchain/build-tree.js';
import type { CourseTree } from '../toolchain/course-tree.js';
import { describeDamage, findDamage } from '../toolchain/saved-on-windows.js';
import { isCSource, programName } from '../toolchain/sources.js';
import type { Assignment } from './assignment.js';
import type { Builder, Built, HostFacts } from './builder.js';
import { overwrite } from './submission.js';

export async function treeBuilder(
  tree: CourseTree,
  assignment: Assignment,
  host: HostFacts,
  signal?: AbortSignal,
): Promise<Builder> {
  const { folder, target, userPrefix } = tree;
  const compiler = await host.once(`tree ${target.name}`, () => toolsFor(tree, host.toolchain));

  async function build(): Promise<Built> {
    const damage = await findDamage(tree);
    for (const { path, text } of damage) await overwrite(folder, path, text);
    // The tree's own rules build and pack them, so they get its system calls and its format of the disk.
    const extras: string[] = [];
    for (const { path, bytes } of assignment.add) {
      await overwrite(folder, `${userPrefix}${path}`, bytes);
      extras.push(`${userPrefix}${isCSource(path) ? programName(path) : path}`);
    }
    // Nothing that was handed in built is taken on trust.
    const request = { tree, extras, flags: ['--always-make'], confinedFor: assignment.buildTimeout, signal };
    const { relaxed, warnings } = await makeTree(request, compiler);
    const repairs = damage.length > 0 ? [`repaired in the copy: ${describeDamage(damage)}.`] : [];
    return {
      ...(await products(folder)),
      broken: [],
      errors: [],
      notes: [...repairs, ...relaxed.map((what) => `${what}.`), ...warnings],
    };
  }
  return { kernel: 'tree', target, compiler: nameOf(compiler), build };
}

async function products(folder: string): Promise<Pick<Built, 'kernel' | 'image' | 'cpus'>> {
  const remedy = 'Restore the Makefile that the course gave you.';
  try {
    const { kernel, image, cpus } = await findBuiltTree(folder);
    if (!image) throw new FailureError('make left no fs.img', remedy);
    for (const path of [kernel, image])
      if (!(await realpath(path)).startsWith(`${folder}/`))
        throw new FailureError('make left a link to a file outside the tree', remedy);
    await readKernel(kernel);
    return { kernel, image, cpus };
  } catch (error) {
    throw error instanceof InputError
      ? new FailureError(error.message.replaceAll(`${folder}/`, '').replace(folder, 'the tree'), remedy)
      : error;
  }
}
