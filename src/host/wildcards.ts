// Expands wildcards in arguments, because the shells of Windows pass `handins/*` on as it was typed.
import { lstat, readdir } from 'node:fs/promises';
import { parse } from 'node:path';

const IS_WINDOWS = process.platform === 'win32';
const WILDCARD = /[*?]/;
/** One name of a path, with the separators after it. */
const STEP = IS_WINDOWS ? /([^\\/]+)([\\/]*)/g : /([^/]+)(\/*)/g;

const exists = async (path: string): Promise<boolean> => (await lstat(path).catch(() => undefined)) !== undefined;

/**
 * Expands `*` and `?` as a POSIX shell does, in each path that does not exist as given. A path that matches nothing
 * stays as it is, so that the caller reports it as missing.
 */
export async function expandWildcards(paths: readonly string[]): Promise<string[]> {
  const expanded: string[][] = [];
  for (const path of paths) {
    const matches = WILDCARD.test(path) && !(await exists(path)) ? await matchesOf(path) : [];
    expanded.push(matches.length > 0 ? matches : [path]);
  }
  return expanded.flat();
}

async function matchesOf(pattern: string): Promise<string[]> {
  const { root } = parse(pattern);
  let found = [root];
  for (const [, name, separator] of pattern.slice(root.length).matchAll(STEP)) {
    const longer: string[] = [];
    for (const folder of found) {
      for (const match of WILDCARD.test(name) ? await namesLike(name, folder) : [name])
        if (await exists(folder + match + separator)) longer.push(folder + match + separator);
    }
    found = longer;
  }
  return found;
}

async function namesLike(pattern: string, folder: string): Promise<string[]> {
  const source = pattern
    .replace(/[\\^$.+()[\]{}|]/g, '\\$&')
    .replaceAll('?', '.')
    .replace(/\*+/g, '.*');
  const expression = new RegExp(`^${source}$`, IS_WINDOWS ? 'isu' : 'su');
  const names = await readdir(folder || '.').catch(() => []);
  return names.filter((name) => expression.test(name) && (pattern.startsWith('.') || !name.startsWith('.'))).sort();
}
