// Recognises a course tree from its Makefile, without running anything in it.
import { readdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { reading } from '../host/file-errors.js';
import { isFolder, readInput, sizeOfFile } from '../host/files.js';
import { type Target, TARGETS } from '../targets/index.js';
import { markedEncoding } from '../text.js';

export interface CourseTree {
  readonly folder: string;
  /** The Makefile's name. */
  readonly makefile: string;
  readonly makefileText: string;
  /** A target with the tree's architecture. The Makefile does not tell the two x86 targets apart. */
  readonly target: Target;
  /** What make must build for a boot: the kernel, and then the disk. */
  readonly goals: readonly string[];
  /** The prefix of the user programs' paths: "user/" or "". */
  readonly userPrefix: string;
}

/** The names of a Makefile, in the order in which make tries them. */
export const MAKEFILES = ['GNUmakefile', 'makefile', 'Makefile'];
export const MAX_SCRIPT_BYTES = 2 ** 20;

/** Reads a Makefile or a script as text. Returns "" unless the path is a plain file of at most `MAX_SCRIPT_BYTES`. */
export async function readScript(path: string): Promise<string> {
  const size = await sizeOfFile(path);
  const bytes = size > 0 && size <= MAX_SCRIPT_BYTES ? await readInput(path, MAX_SCRIPT_BYTES) : new Uint8Array();
  return new TextDecoder(markedEncoding(bytes)).decode(bytes);
}

/** Returns the tree in `folder`, or undefined if the folder has no Makefile that builds a kernel. */
export async function readCourseTree(folder: string, given?: string): Promise<CourseTree | undefined> {
  const names = await reading(folder, readdir(folder));
  const makefile = given ?? MAKEFILES.find((name) => names.includes(name));
  if (!makefile) return undefined;
  const makefileText = await readScript(resolve(folder, makefile));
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
