import { readFileSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { HostError } from '../errors.js';
import type { Target } from '../targets/index.js';

/** This file is two folders deep in the package, both as compiled and as bundled. */
export const inPackage = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url));

export const USERLAND_SOURCES = inPackage('userland');

/** Returns the folder in which the package keeps a target's compiled programs (`bin`) or its libc's objects (`lib`). */
export const shippedFolder = (target: Target, part: 'bin' | 'lib'): string =>
  inPackage(`dist/userland/${target.name}/${part}`);

export const filesIn = async (folder: string): Promise<string[]> =>
  (await readdir(folder)).sort().map((name) => join(folder, name));

export const shippedFiles = (target: Target, part: 'bin' | 'lib'): Promise<string[]> =>
  filesIn(shippedFolder(target, part)).catch(() => {
    throw new HostError(
      `this copy of xv6 has no compiled userland for ${target.name}`,
      'Run npm ci in its folder, or install it again.',
    );
  });

/** Reads our compiled init, sh and tools. */
export async function shippedPrograms(target: Target): Promise<{ path: string; bytes: Uint8Array }[]> {
  const paths = await shippedFiles(target, 'bin');
  return paths.map((path) => ({ path, bytes: readFileSync(path) }));
}
