import { InputError } from '../errors.js';
import { hasElfMagic } from '../elf/format.js';
import { ANY_TARGET, getTarget, type Target, TARGETS, type TargetName } from '../targets/index.js';
import { counted, grouped } from '../text.js';
import { DamagedImageError, Disk } from './disk.js';
import { FileSystem } from './file-system.js';
import { readSuperblock } from './format.js';
import { replayLog } from './log.js';

/** The target whose superblock an image has. */
export const targetOfImage = (image: Uint8Array): Target | undefined =>
  Object.values(TARGETS).find((target) => readSuperblock(image, target.disk));

/**
 * Opens an image in place; `label` names it in errors. The disk's format is always read from the superblock.
 * `targetName` overrides the kernel that goes with it.
 */
export function mount(image: Uint8Array, label: string, targetName?: TargetName): { fs: FileSystem; target: Target } {
  const found = targetOfImage(image);
  const layout = found && readSuperblock(image, found.disk);
  if (!layout) {
    throw hasElfMagic(image)
      ? new InputError(`${label} is an ELF file, not a file system image`, 'Run a program with xv6 run.')
      : new InputError(
          `${label} is not an xv6 file system image: it has no superblock of ${ANY_TARGET}`,
          'Give the fs.img of a tree (xv6.img holds only the kernel), or make one with xv6 mkfs.',
        );
  }
  const expectedBytes = layout.blocks * layout.format.blockBytes;
  if (image.length < expectedBytes) {
    throw new InputError(
      `${label} is truncated: it has ${counted(image.length, 'byte')}, and its superblock says ${grouped(expectedBytes)}`,
      'Copy it again, or make it again with xv6 mkfs.',
    );
  }
  const disk = new Disk(image, layout);
  replayLog(disk);
  const fs = new FileSystem(disk);
  if (!fs.root.isDirectory || fs.root.links < 1) throw new DamagedImageError('inode 1 is not the root directory');
  return { fs, target: targetName ? getTarget(targetName) : found };
}
