// Finds the damage that saving a tree on Windows does: scripts get CRLF or another encoding, and lose their execute
// bits.
import { readFile, stat } from 'node:fs/promises';
import { join, normalize } from 'node:path';
import { sizeOfFile } from '../host/files.js';
import { markedEncoding } from '../text.js';
import type { CourseTree } from './course-tree.js';
import { readScript } from './makefile-text.js';

export interface Damage {
  /** The file's path, relative to the tree. */
  readonly path: string;
  readonly problems: string[];
  /** The repaired contents of the file. */
  readonly text: string;
}

const MAX_SCRIPTS = 200;

/** Checks the Makefile, and the scripts that its recipes run by path. */
export async function findDamage({ folder, makefile, makefileText }: CourseTree): Promise<Damage[]> {
  const scripts = [...makefileText.matchAll(/^\t[@-]*([\w./-]*\/[\w.-]+)/gm)].map(([, path]) => normalize(path));
  const damage: Damage[] = [];
  for (const path of new Set([
    makefile,
    ...scripts.filter((script) => !/^(\/|\.\.)/.test(script)).slice(0, MAX_SCRIPTS),
  ])) {
    const file = join(folder, path);
    const text = await readScript(file);
    const isScript = text.startsWith('#!');
    if (!(await sizeOfFile(file)) || !text || (!isScript && path !== makefile)) continue;
    const encoding = markedEncoding(await readFile(file));
    const problems = [
      text.includes('\r') && 'has CRLF line ends',
      encoding && (encoding === 'utf-8' ? 'starts with a byte-order mark' : 'is in UTF-16'),
      path !== makefile && ((await stat(file)).mode & 0o100) === 0 && 'has lost its run bit',
    ].filter((problem) => typeof problem === 'string');
    if (problems.length > 0) damage.push({ path, problems, text: text.replace(/\r\n?/g, '\n') });
  }
  return damage;
}

export const describeDamage = (damage: readonly Damage[]): string =>
  damage.map(({ path, problems }) => `${path} ${problems.join(' and ')}`).join('; ');
