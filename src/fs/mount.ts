import { InputError } from '../errors.js';
import { hasElfMagic } from '../elf/format.js';
import { ANY_TARGET, getTarget, STOCK_DISKS, type Target, type TargetName } from '../targets/index.js';
import { counted, grouped } from '../text.js';
import { DamagedImageError, Disk, type Fetch } from './disk.js';
import {
  type LayoutHints,
  type DetectedLayout,
  detectLayout,
  unknownDeclaration,
  UnknownFormatError,
} from './file-layout.js';
import { declaredDisk, declaredMismatch, readDeclared } from './declared.js';
import { FileSystem } from './file-system.js';
import { type Layout, MAX_HEAD_BYTES, readSuperblock } from './format.js';
import { replayLog } from './log.js';
import { requireKnownDeclaration, requireKnownTables, requireReadable, requireWritable } from './unknown/index.js';
import { otherSuperblock } from './unknown/superblock.js';

/** Returns the target whose stock superblock an image has, with that format as its `disk`. */
export const targetOfImage = (image: Uint8Array): Target | undefined =>
  STOCK_DISKS.find((target) => readSuperblock(image, target.disk));

export interface MountOptions extends LayoutHints {
  /** Overrides the kernel that goes with the disk's format, which is always read from the superblock. */
  readonly target?: TargetName;
  readonly fetch?: Fetch;
  /** Whether the disk will be changed, for which all of its format must be known. Reading needs less. */
  readonly willWrite?: boolean;
}

export interface Mounted extends Omit<DetectedLayout, 'disk'> {
  readonly fs: FileSystem;
  readonly target: Target;
  /** How many blocks were replayed from a committed transaction in the log. */
  readonly replayed: number;
}

/**
 * Reads an image's superblock, and checks that the image is not truncated. `label` names it in errors. An image that
 * lacks the format which its tree declares is still read as a stock one, but is not written.
 */
export function readImage(image: Uint8Array, label: string, options: MountOptions): { layout: Layout; target: Target } {
  const { fetch, header, willWrite } = options;
  const declared = declaredDisk(options);
  const own = declared && readDeclared(image, declared.disk, fetch);
  const target = own ? declared : targetOfImage(image);
  const layout = own ?? (target && readSuperblock(image, target.disk));
  if (header && declared && !own && (willWrite || !layout)) throw declaredMismatch(label, header);
  if (!target || !layout) {
    const other = otherSuperblock(image, fetch);
    if (other) throw new UnknownFormatError(label, other);
    if (header?.unknown && !options.asked) throw unknownDeclaration(header);
    throw hasElfMagic(image)
      ? new InputError(`${label} is an ELF file, not a file system image`, 'Run a program with xv6 run.')
      : new InputError(
          `${label} is not an xv6 file system image: it has no superblock of ${ANY_TARGET}`,
          'Give the fs.img of a tree (xv6.img holds only the kernel), or make one with xv6 mkfs. xv6 fs check finds a damaged superblock.',
        );
  }
  const expectedBytes = layout.blocks * layout.format.blockBytes;
  if (image.length < expectedBytes) {
    throw new InputError(
      `${label} is truncated: it has ${counted(image.length, 'byte')}, and its superblock says ${grouped(expectedBytes)}`,
      'Copy it again, or make it again with xv6 mkfs.',
    );
  }
  return { layout, target };
}

/** Opens an image in place. */
export function mount(image: Uint8Array, label: string, options: MountOptions = {}): Mounted {
  options.fetch?.(0, Math.min(image.length, MAX_HEAD_BYTES));
  if (options.willWrite) requireKnownDeclaration(options);
  const { layout, target } = readImage(image, label, options);
  const raw = new Disk(image, layout, options.fetch);
  (options.willWrite ? requireWritable : requireReadable)(raw, label);
  const replayed = replayLog(raw);
  const { disk, ...detected } = detectLayout(raw, label, options);
  if (!options.willWrite) requireKnownTables(raw, label);
  const fs = new FileSystem(disk);
  if (!fs.root.isDirectory || fs.root.links < 1) throw new DamagedImageError('inode 1 is not the root directory');
  return { ...detected, fs, replayed, target: options.target ? getTarget(options.target) : target };
}
