// A tree may come with the .d files of an earlier build. make stops if they name a header that is no longer there.
import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { readScript } from './makefile-text.js';
import type { Workaround } from './workarounds.js';

const MAX_DEPTH = 2;
const MAX_FILES = 2000;
/** A header's path as a compiler writes it for make, with a backslash before each space. */
const HEADER = /^(?:[^\s\\:;=$%|*?[\]()#]|\\ )+\.h$/;

async function findDependencyFiles(folder: string, depth = 0): Promise<string[]> {
  const found: string[] = [];
  for (const entry of await readdir(folder, { withFileTypes: true }).catch(() => [])) {
    const path = join(folder, entry.name);
    if (entry.isFile() && entry.name.endsWith('.d')) found.push(path);
    else if (entry.isDirectory() && depth < MAX_DEPTH && !/^(\.|CMakeFiles$)/.test(entry.name))
      found.push(...(await findDependencyFiles(path, depth + 1)));
  }
  return found.sort().slice(0, MAX_FILES);
}

/** Gives each missing header an empty rule, as gcc -MP would have, so that make rebuilds what depended on it. */
export async function forgetStaleDependencies(folder: string): Promise<Workaround[]> {
  const headers = new Set<string>();
  for (const path of await findDependencyFiles(folder))
    for (const word of (await readScript(path)).split(/(?<!\\) |\\?[\r\n]/)) if (HEADER.test(word)) headers.add(word);
  const missing = [...headers].filter((path) => !existsSync(resolve(folder, path.replaceAll('\\ ', ' '))));
  if (missing.length === 0) return [];
  const description = 'ignored the missing headers that the .d files of an earlier build name';
  return [{ description, rules: missing.map((path) => `${path}:`).join('\n') }];
}
