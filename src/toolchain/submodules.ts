import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { readScript, staysInside } from './makefile-text.js';

/** Returns the tree's git submodules that have no files. A plain clone and an export both leave them so. */
export async function findEmptySubmodules(folder: string): Promise<string[]> {
  const text = await readScript(join(folder, '.gitmodules'));
  const paths = [...text.matchAll(/^[ \t]*path[ \t]*=[ \t]*(\S.*)/gm)].map(([, path]) => path.trim());
  const empty: string[] = [];
  for (const path of paths.filter(staysInside))
    if ((await readdir(join(folder, path)).catch(() => [])).length === 0) empty.push(path);
  return empty;
}
