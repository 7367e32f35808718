import { chmod, mkdtemp, readdir, realpath, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { HostError } from '../errors.js';
import { fileError } from './file-errors.js';

/**
 * Makes an empty folder, runs `work`, and removes the folder even if `work` throws. The folder's path is absolute, with
 * no links in it.
 */
export async function inScratch<T>(work: (folder: string) => Promise<T>, parent = tmpdir()): Promise<T> {
  const folder = await mkdtemp(join(parent, 'xv6-')).catch((error: unknown) => {
    const failure = fileError('make a folder in', parent, error);
    throw failure instanceof HostError
      ? failure
      : new HostError(failure.message, 'Set TMPDIR to a folder that you can write to.');
  });
  try {
    return await work(await realpath(folder));
  } finally {
    const remove = (): Promise<void> => rm(folder, { recursive: true, force: true });
    // A folder that cannot be removed must not cost the result.
    await remove()
      .catch(() => unlock(folder).then(remove))
      .catch(() => undefined);
  }
}

async function unlock(folder: string): Promise<void> {
  await chmod(folder, 0o700);
  for (const entry of await readdir(folder, { withFileTypes: true }))
    if (entry.isDirectory()) await unlock(join(folder, entry.name));
}
