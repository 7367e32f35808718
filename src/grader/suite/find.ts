// Recognises a course's existing tests, without running them.
import { readdir } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { InputError } from '../../errors.js';
import { sizeOfFile } from '../../host/files.js';
import { printable } from '../../text.js';
import { readScript } from '../../toolchain/makefile-text.js';

export const importsGradelib = (text: string): boolean => /^\s*(from\s+gradelib\s|import\s.*\bgradelib\b)/m.test(text);

const isOstepFolder = async (path: string): Promise<boolean> => (await sizeOfFile(join(path, '1.run'))) > 0;

/** Returns the suites of the tree or the OSTEP project in `folder`, as paths from there. The likeliest comes first. */
export async function findSuites(folder: string): Promise<string[]> {
  const names = (await readdir(folder).catch(() => [])).sort();
  const found: string[] = [];
  if (names.includes('gradelib.py')) {
    for (const name of names.filter((name) => /^[^.]+(\.py)?$/.test(name)))
      if (importsGradelib(await readScript(join(folder, name)))) found.push(name);
  }
  // MIT's labs say in conf/lab.mk which lab they are, and an OSTEP project keeps its tree in src/.
  const [, lab] = /^LAB\s*[:?]?=\s*(\S+)/m.exec(await readScript(join(folder, 'conf/lab.mk'))) ?? [];
  const named = found.filter((name) => name.endsWith(`-lab-${lab}`));
  for (const path of ['tests', ...(basename(resolve(folder)) === 'src' ? ['../tests'] : [])])
    if (await isOstepFolder(join(folder, path))) found.push(path);
  return [...new Set([...named, ...found])];
}

/** Throws if `path`, which was given in place of an assignment, is a suite or a folder that has one. */
export async function refuseSuiteAsAssignment(path: string): Promise<void> {
  const text = await readScript(path);
  const isSuite = importsGradelib(text) || /^#!.*\n[^]*run-tests\.sh/.test(text) || (await isOstepFolder(path));
  if (!isSuite && (await findSuites(path)).length === 0) return;
  throw new InputError(
    `${printable(path)} holds a course's own tests, and is not an assignment file`,
    'Run xv6 init in the tree or the project that has those tests, and use the xv6.yaml that it writes. Its "suite" names them.',
  );
}
