// The disk, in blocks:
//
//   | boot | superblock | log | inodes | bitmap of used blocks | data |
//      0         1        2...
//
// A disk without a log records only the first three fields of the superblock. A magic number, if the format has one,
// comes before them. All numbers are little-endian.
import { viewOf, words } from '../bytes.js';
import type { DiskFormat } from '../targets/index.js';

export const ROOT_INODE = 1;
export const InodeType = { free: 0, directory: 1, file: 2, device: 3 } as const;
/** Courses number the types that they add, such as the symbolic link, from 4 up. */
export const LAST_COURSE_TYPE = 15;

/** Byte offsets in an inode: four 16-bit fields, the 32-bit size in bytes, then 32-bit block numbers. */
export const INODE = { type: 0, major: 2, minor: 4, links: 6, size: 8, blocks: 12, bytes: 64 } as const;
/**
 * An inode has 13 block numbers. The direct ones name data. The next names a table of block numbers, and any after that a
 * table of tables. The superblock does not record how many are direct.
 */
export const INODE_SLOTS = 13;
export const DIRECT_BLOCKS = { standard: 12, 'big-file': 11 } as const;
export type FileLayout = keyof typeof DIRECT_BLOCKS;
export const FILE_LAYOUTS = Object.keys(DIRECT_BLOCKS) as FileLayout[];

export interface Format extends DiskFormat {
  /** The default is `standard`. */
  readonly fileLayout?: FileLayout;
}

/** A directory entry is a 16-bit inode number (0 if unused) and a name padded with NULs. */
export const NAME_BYTES = 14;
export const ENTRY_BYTES = 2 + NAME_BYTES;
export const MAX_INODES = 0x10000;
export const MAX_IMAGE_BYTES = 2 ** 30;

export const SUPERBLOCK = 1;
export const FIRST_AREA = 2;
/** Every target's superblock ends before this byte offset. */
export const HEAD_BYTES = 2048;

export interface Geometry {
  readonly blocks: number;
  /** The number of inodes, including inode 0, which is never used. */
  readonly inodes: number;
  readonly logBlocks: number;
}

/** Where each area starts, as a block number. */
export interface Layout extends Geometry {
  readonly format: Format;
  readonly logStart: number;
  readonly inodeStart: number;
  readonly bitmapStart: number;
  readonly dataStart: number;
}

export const directBlocks = (format: Format): number => DIRECT_BLOCKS[format.fileLayout ?? 'standard'];

/** Returns how many levels of indirect blocks lie below one of an inode's slots. */
export const depthOfSlot = (format: Format, slot: number): number => Math.max(0, slot + 1 - directBlocks(format));

/** Returns how many data blocks one block number covers, with `depth` levels of indirect blocks below it. */
export const spanOf = ({ blockBytes }: Format, depth: number): number => (blockBytes / 4) ** depth;

export function maxFileBytes(format: Format): number {
  let blocks = directBlocks(format);
  for (let slot = blocks; slot < INODE_SLOTS; slot++) blocks += spanOf(format, depthOfSlot(format, slot));
  return blocks * format.blockBytes;
}

/** Returns how many blocks a file of this size takes, its indirect blocks included. */
export function blocksToStore(format: Format, bytes: number): number {
  let blocks = Math.ceil(bytes / format.blockBytes);
  for (let slot = 0, left = blocks; slot < INODE_SLOTS && left > 0; slot++) {
    const depth = depthOfSlot(format, slot);
    const here = Math.min(left, spanOf(format, depth));
    for (let level = 1; level <= depth; level++) blocks += Math.ceil(here / spanOf(format, level));
    left -= here;
  }
  return blocks;
}

export const withFileLayout = (layout: Layout, fileLayout: FileLayout): Layout => ({
  ...layout,
  format: { ...layout.format, fileLayout },
});

/** Returns the layout that mkfs chooses. As in the original, an area that fills its blocks exactly gets one more. */
export function planLayout(format: Format, geometry: Geometry): Layout {
  const inodeStart = FIRST_AREA + geometry.logBlocks;
  const bitmapStart = inodeStart + Math.floor((geometry.inodes * INODE.bytes) / format.blockBytes) + 1;
  const dataStart = bitmapStart + Math.floor(geometry.blocks / (8 * format.blockBytes)) + 1;
  return { ...geometry, format, logStart: FIRST_AREA, inodeStart, bitmapStart, dataStart };
}

/** Returns the superblock's words, in order, under the names that xv6 gives them. */
export function superblockOf(layout: Layout): Record<string, number> {
  const { format, blocks, dataStart, inodes, logBlocks, logStart, inodeStart, bitmapStart } = layout;
  return {
    ...(format.magic !== undefined && { magic: format.magic }),
    size: blocks,
    nblocks: blocks - dataStart,
    ninodes: inodes,
    ...(format.hasLog && { nlog: logBlocks, logstart: logStart, inodestart: inodeStart, bmapstart: bitmapStart }),
  };
}

export function writeSuperblock(image: Uint8Array, layout: Layout): void {
  image.set(words(...Object.values(superblockOf(layout))), SUPERBLOCK * layout.format.blockBytes);
}

/** Returns undefined unless the image has a superblock of this format whose areas are in order and large enough. */
export function readSuperblock(image: Uint8Array, format: DiskFormat): Layout | undefined {
  const { blockBytes } = format;
  if (image.length < FIRST_AREA * blockBytes) return undefined;
  const view = viewOf(image);
  const fields = Array.from({ length: 8 }, (_, i) => view.getUint32(SUPERBLOCK * blockBytes + 4 * i, true));
  if (format.magic !== undefined && fields.shift() !== format.magic) return undefined;
  const [blocks, dataBlocks, inodes, logBlocks, logStart, inodeStart, bitmapStart] = fields;
  const dataStart = blocks - dataBlocks;
  const layout: Layout = format.hasLog
    ? { format, blocks, inodes, logBlocks, logStart, inodeStart, bitmapStart, dataStart }
    : planLayout(format, { blocks, inodes, logBlocks: 0 });
  const isSound =
    inodes > ROOT_INODE &&
    inodes <= MAX_INODES &&
    dataBlocks > 0 &&
    dataStart === layout.dataStart &&
    layout.logStart >= FIRST_AREA &&
    layout.inodeStart >= layout.logStart + layout.logBlocks &&
    (layout.bitmapStart - layout.inodeStart) * blockBytes >= inodes * INODE.bytes &&
    (dataStart - layout.bitmapStart) * blockBytes * 8 >= blocks;
  return isSound ? layout : undefined;
}
