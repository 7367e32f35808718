// What a folder shows of itself as a course's tree, before anything in it runs.
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { isFolder, reading, readInput, sizeOfFile } from '../host/files.js';
import { type Target, TARGETS } from '../targets/index.js';
import { markedEncoding } from '../text.js';

export interface CourseTree {
  readonly folder: string;
  /** The Makefile's name. */
  readonly makefile: string;
  readonly makefileText: string;
  /** Only its architecture is sure. */
  readonly target: Target;
  /** What make must build for a boot: the kernel, and then the disk. */
  readonly goals: readonly string[];
  /** What the paths of user programs start with. */
  readonly userPrefix: string;
}

/** In the order in which make tries them. */
export const MAKEFILES = ['GNUmakefile', 'makefile', 'Makefile'];
export const MAX_SCRIPT_BYTES = 2 ** 20;

/** Empty for anything but a plain file of a sane size. */
export async function readScript(path: string): Promise<string> {
  const size = await sizeOfFile(path);
  const bytes = size > 0 && size <= MAX_SCRIPT_BYTES ? await readInput(path, MAX_SCRIPT_BYTES) : new Uint8Array();
  return new TextDecoder(markedEncoding(bytes)).decode(bytes);
}

/** Undefined unless the folder has a Makefile that builds a kernel. */
export async function readCourseTree(folder: string): Promise<CourseTree | undefined> {
  const names = await reading(folder, readdir(folder));
  const makefile = MAKEFILES.find((name) => names.includes(name));
  if (!makefile) return undefined;
  const makefileText = await readScript(join(folder, makefile));
  const hasBootDisk = /^[^#\n]*\bxv6\.img\b/m.test(makefileText);
  const hasKernelRule = /^(\$K|\$\(K\)|kernel)\/kernel\b[^=\n]*:/m.test(makefileText);
  if (!hasBootDisk && !hasKernelRule) return undefined;
  return {
    folder,
    makefile,
    makefileText,
    target: hasBootDisk ? TARGETS.x86 : TARGETS.riscv,
    goals: [hasBootDisk ? 'xv6.img' : 'kernel/kernel', 'fs.img'],
    userPrefix: (await isFolder(join(folder, 'user'))) ? 'user/' : '',
  };
}
