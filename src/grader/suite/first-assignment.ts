// Writes the part of a new assignment that names a course's existing tests.
import { join } from 'node:path';
import { sizeOfFile } from '../../host/files.js';
import { readScript } from '../../toolchain/makefile-text.js';

const quoted = (path: string): string => (/^[\w./-]+$/.test(path) && /[a-z]/i.test(path) ? path : JSON.stringify(path));

/** Returns the lines of YAML for the first of the `suites` that were found in `folder`. */
export async function suiteKeys(folder: string, [suite, ...others]: readonly string[]): Promise<string> {
  // A script types the names of its test programs. The other programs that it types are the student's to write.
  const programs = new Set((await readScript(join(folder, suite))).match(/(?<=["'])\w*test\w*(?=["' ])/g));
  const replaced: string[] = [];
  for (const path of ['conf/lab.mk', ...[...programs].flatMap((name) => [`user/${name}.c`, `${name}.c`])])
    if ((await sizeOfFile(join(folder, path))) > 0) replaced.push(path);
  return `
# The course's own tests. The copy that is named here runs, whatever a student hands in.
suite: ${quoted(suite)}
${others.map((other) => `# suite: ${quoted(other)}\n`).join('')}
# These files of yours take the place of the student's. A hand-in's Makefile decides what is built and booted, so list
# yours too if students need not edit it.
${replaced.length > 0 ? `replace: [${replaced.join(', ')}]` : '# replace: [Makefile]'}
`;
}
