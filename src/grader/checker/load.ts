// Reads the checkers of an assignment, with the files that they load, without running them.
import { realpath } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { fromUtf8 } from '../../bytes.js';
import { sizeOfFile } from '../../host/files.js';
import type { StaffFile } from '../assignment.js';
import type { KeyPath, Refuse } from '../parse.js';
import type { TestEntry } from '../schema.js';

export interface Checker extends StaffFile {
  /** The checker itself, and then each file that it names by a relative path, to any depth. */
  readonly files: readonly StaffFile[];
}

type ReadStaffFile = (key: KeyPath, given: string, path: string) => Promise<StaffFile>;

export const isModule = ({ source }: StaffFile): boolean => /\.[cm]?js$/i.test(source);

/** Matches a comment, or a string and whether `import.meta.url` follows it. */
const TOKEN = /\/\/.*|\/\*[^]*?\*\/|(['"`])((?:(?!\1)[^\\\n]|\\.)*)\1(\s*,\s*import\.meta\.url)?/g;

const relativePathsIn = ({ bytes }: StaffFile): string[] =>
  [...fromUtf8(bytes).matchAll(TOKEN)].flatMap(([, , text, isUrl]) =>
    text && (isUrl || /^\.\.?\//.test(text)) ? [text] : [],
  );

/** Returns each checker under the path that the tests give for it. */
export async function loadCheckers(
  tests: readonly Pick<TestEntry, 'checker'>[],
  read: ReadStaffFile,
  refuse: Refuse,
): Promise<Map<string, Checker>> {
  const checkers = new Map<string, Checker>();
  for (const [i, { checker: given }] of tests.entries()) {
    if (given === undefined || checkers.has(given)) continue;
    const key = ['tests', i, 'checker'];
    if (!/\.[cm]?js$/i.test(given))
      throw refuse(key, `${given} is not a JavaScript module`, 'Name a file that ends in .mjs.');
    const files = [await read(key, given, given)];
    // Links could lead in a circle, so files are told apart by their real paths.
    const seen = new Set([await realpath(files[0].source)]);
    // An array's iterator also visits what is added meanwhile.
    for (const file of files) {
      for (const path of isModule(file) ? relativePathsIn(file) : []) {
        const source = resolve(dirname(file.source), path);
        if (!(await sizeOfFile(source)) || seen.has(await realpath(source))) continue;
        seen.add(await realpath(source));
        files.push(await read(key, source, path));
      }
    }
    checkers.set(given, { ...files[0], files });
  }
  return checkers;
}
