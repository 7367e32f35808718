// Reads the host's files that go on a guest's disk.
import { basename } from 'node:path';
import type { FileSystem } from '../fs/file-system.js';
import type { Entry } from '../fs/pack/entry.js';
import { pack } from '../fs/pack/pack.js';
import { MAX_INPUT_BYTES, readInput } from '../host/files.js';
import { fileEntry, hostEntries, userlandEntries } from '../mkfs/host-entries.js';
import type { Target } from '../targets/index.js';
import { isCSource } from '../toolchain/sources.js';
import type { GuestOptions } from './options.js';

/** Returns, in memory, what `xv6 mkfs` packs when it has no inputs. */
export const defaultImage = async (target: Target): Promise<FileSystem> =>
  (await pack(await userlandEntries(target), target)).fs;

/** Compiles a C source into its program, and takes any other file as it is. */
export async function loadFile(path: string, target: Target, { toolchain, onNotice }: GuestOptions): Promise<Entry> {
  if (!isCSource(path)) return fileEntry(path, basename(path), await readInput(path, MAX_INPUT_BYTES));
  const { BuildContext } = await import('../toolchain/build-context.js');
  const { name, bytes, warnings } = await BuildContext.use(target, toolchain, (context) => context.buildProgram(path));
  if (warnings) onNotice?.(warnings);
  return fileEntry(path, name, bytes);
}

/**
 * Yields the files of `options.add`. Each is read only when it is asked for, so an oversized folder is refused early.
 */
export async function* entriesToAdd(target: Target, options: GuestOptions): AsyncGenerator<Entry> {
  for (const path of options.add ?? [])
    yield* isCSource(path) ? [await loadFile(path, target, options)] : hostEntries(path);
}
