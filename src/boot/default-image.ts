import type { FileSystem } from '../fs/file-system.js';
import { userlandEntries } from '../mkfs/host-entries.js';
import { pack } from '../mkfs/pack.js';
import type { Target } from '../targets/index.js';

/** What `xv6 mkfs` packs when it has no inputs, in memory. */
export const defaultImage = async (target: Target): Promise<FileSystem> =>
  (await pack(await userlandEntries(target), target)).fs;
