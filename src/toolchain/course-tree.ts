// Recognises a course tree from its Makefile or its CMakeLists.txt, without running anything in it.
import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { reading } from '../host/file-errors.js';
import { isFolder } from '../host/files.js';
import { type Target, TARGETS } from '../targets/index.js';
import { CMAKE_GOAL, type CmakeProject, readCmakeProject } from './cmake-tree.js';
import { launchGoalOf } from './launch.js';
import { evaluateMakefile, type MakefileText, readScript } from './makefile-text.js';

export interface CourseTree {
  readonly folder: string;
  /** The Makefile's name. */
  readonly makefile: string;
  /** The text of the Makefile with its includes, or that of CMake's lists. */
  readonly makefileText: string;
  /** A target with the tree's architecture. The Makefile does not tell the two x86 targets apart. */
  readonly target: Target;
  /** What make must build for a boot, with the kernel first. These are the usual names until `planBuild` has run. */
  readonly goals: readonly string[];
  /** The goal whose recipe starts QEMU. */
  readonly launchGoal?: string;
  /** The project of a tree that CMake builds. */
  readonly cmake?: CmakeProject;
  /** The prefix of the user programs' paths: "user/" or "". */
  readonly userPrefix: string;
}

/** The names of a Makefile, in the order in which make tries them. */
export const MAKEFILES = ['GNUmakefile', 'makefile', 'Makefile'];

/** Returns the tree in `folder`, or undefined if nothing there builds a kernel. `given` names another Makefile. */
export async function readCourseTree(folder: string, given?: string): Promise<CourseTree | undefined> {
  const names = await reading(folder, readdir(folder));
  const found = given ?? MAKEFILES.find((name) => names.includes(name));
  const makefile = await evaluateMakefile(found ? await readScript(resolve(folder, found)) : '', folder);
  const common = {
    folder,
    makefile: found ?? 'Makefile',
    userPrefix: (await isFolder(join(folder, 'user'))) ? 'user/' : '',
  };
  const cmake = given === undefined && !hasItsSources(makefile, folder) ? await readCmakeProject(folder) : undefined;
  if (cmake) {
    const target = /riscv/i.test(cmake.text) ? TARGETS.riscv : TARGETS.x86;
    return { ...common, makefileText: cmake.text, target, goals: [CMAKE_GOAL], cmake: cmake.project };
  }

  const { text } = makefile;
  const hasBootDisk = /^[^#\n]*\bxv6\.img\b/m.test(text);
  const hasKernelRule = /^(\$K|\$\(K\)|kernel)\/kernel\b[^=\n]*:/m.test(text);
  const launchGoal = /qemu/i.test(text) ? launchGoalOf(makefile) : undefined;
  const startsQemu = launchGoal && /^[^#\n]*(qemu-system-|\$[({]QEMU[)}])/m.test(text);
  if (!hasBootDisk && !hasKernelRule && !startsQemu) return undefined;
  const namesPc = /^[^#\n]*(-m32\b|elf_i386|qemu-system-(i386|x86_64))/m.test(text);
  const isRiscv = /^[^#\n]*(riscv64|-(machine|M) virt\b)/m.test(text) || (hasKernelRule && !hasBootDisk && !namesPc);
  const target = isRiscv && !(hasBootDisk && namesPc) ? TARGETS.riscv : TARGETS.x86;
  const goals = [target === TARGETS.x86 ? 'xv6.img' : 'kernel/kernel', ...(text.includes('fs.img') ? ['fs.img'] : [])];
  return { ...common, makefileText: text, target, goals, launchGoal };
}

/** A tree that moved to CMake may still have its old Makefile, whose sources are no longer where it expects them. */
function hasItsSources({ expand }: MakefileText, folder: string): boolean {
  const [, stem] = /(?:^|\s)([\w/-]+)\.o\b/.exec(expand('$(OBJS)')) ?? [];
  return stem !== undefined && ['c', 'S'].some((suffix) => existsSync(join(folder, `${stem}.${suffix}`)));
}
