import type { Stats } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { targetOfElf } from '../elf/target-mark.js';
import { InputError } from '../errors.js';
import { reading } from '../host/file-errors.js';
import { MAX_INPUT_BYTES, readInput, sizeOfFile } from '../host/files.js';
import { isLockFile } from '../host/path-lock.js';
import { shippedPrograms } from '../host/userland.js';
import type { Target, TargetName } from '../targets/index.js';
import { printable } from '../text.js';
import { isCSource, targetOfSources } from '../toolchain/sources.js';
import { directoryPath, type Entry, filePath } from '../fs/pack/entry.js';

export const fileEntry = (source: string, name: string, bytes: Uint8Array): Entry => ({
  kind: 'file',
  source,
  names: filePath([name]),
  bytes,
});

export async function userlandEntries(target: Target): Promise<Entry[]> {
  const programs = await shippedPrograms(target);
  return programs.map(({ path, bytes }) =>
    fileEntry(`the userland's ${basename(path).slice(1)}`, basename(path), bytes),
  );
}

/**
 * Yields a file under its base name, or a folder as a directory of that name, with its entries sorted by their bytes.
 * As with cp, `dir/.` stands for the folder's contents. Inside folders, the file `skipped` and our locks are left out.
 */
export async function* hostEntries(path: string, skipped?: string): AsyncGenerator<Entry> {
  const stats = await reading(path, stat(path));
  const name = basename(path);
  if (!stats.isDirectory()) yield fileEntry(path, name, await readInput(path, MAX_INPUT_BYTES));
  else yield* folderEntries(path, /^\.{0,2}$/.test(name) ? [] : [name], [stats], skipped && resolve(skipped));
}

async function* folderEntries(
  folder: string,
  names: string[],
  ancestors: Stats[],
  skipped?: string,
): AsyncGenerator<Entry> {
  if (names.length > 0) yield { kind: 'directory', source: folder, names: directoryPath(names) };
  const children = await reading(folder, readdir(folder));
  for (const child of children.sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)))) {
    const path = join(folder, child);
    if (resolve(path) === skipped || isLockFile(path)) continue;
    const stats = await reading(path, stat(path));
    if (stats.isFile()) {
      yield {
        kind: 'file',
        source: path,
        names: filePath([...names, child]),
        bytes: await readInput(path, MAX_INPUT_BYTES),
      };
    } else if (!stats.isDirectory()) {
      throw new InputError(`${printable(path)} is neither a file nor a folder`, 'Move it out of the folder.');
    } else if (ancestors.some(({ dev, ino }) => dev === stats.dev && ino === stats.ino)) {
      throw new InputError(`${printable(path)} links back to a folder that holds it`, 'Remove the link.');
    } else {
      yield* folderEntries(path, [...names, child], [...ancestors, stats], skipped);
    }
  }
}

/**
 * Returns the target that the first program among the paths was built for, or else the one that their C sources were
 * written for. A pipe is skipped, since it can be read only once.
 */
export async function targetOfPrograms(paths: readonly string[]): Promise<TargetName | undefined> {
  for (const path of paths) {
    const target = (await sizeOfFile(path)) > 0 && targetOfElf(await readInput(path, MAX_INPUT_BYTES));
    if (target) return target;
  }
  return targetOfSources(paths.filter(isCSource));
}
