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

/** Byte offsets in an inode: four 16-bit fields, the 32-bit size in bytes, then 32-bit block numbers. */
export const INODE = { type: 0, major: 2, minor: 4, links: 6, size: 8, blocks: 12, bytes: 64 } as const;
/** Block numbers in the inode itself. One more follows them: that of a block full of block numbers. */
export const DIRECT_BLOCKS = 12;

/** A directory entry is a 16-bit inode number (0 if unused) and a name padded with NULs. */
export const NAME_BYTES = 14;
export const ENTRY_BYTES = 2 + NAME_BYTES;
export const MAX_INODES = 0x10000;
export const MAX_IMAGE_BYTES = 2 ** 30;

const SUPERBLOCK = 1;
const FIRST_AREA = 2;

export interface Geometry {
  readonly blocks: number;
  /** Inode 0 is counted, and never used. */
  readonly inodes: number;
  readonly logBlocks: number;
}

/** Where each area starts, as a block number. */
export interface Layout extends Geometry {
  readonly format: DiskFormat;
  readonly logStart: number;
  readonly inodeStart: number;
  readonly bitmapStart: number;
  readonly dataStart: number;
}

export const maxFileBytes = ({ blockBytes }: DiskFormat): number => (DIRECT_BLOCKS + blockBytes / 4) * blockBytes;

/** Blocks that a file takes, its indirect block included. */
export function blocksToStore({ blockBytes }: DiskFormat, bytes: number): number {
  const blocks = Math.ceil(bytes / blockBytes);
  return blocks > DIRECT_BLOCKS ? blocks + 1 : blocks;
}

/** The layout that mkfs chooses. As there, an area that fills its blocks exactly gets one more. */
export function planLayout(format: DiskFormat, geometry: Geometry): Layout {
  const inodeStart = FIRST_AREA + geometry.logBlocks;
  const bitmapStart = inodeStart + Math.floor((geometry.inodes * INODE.bytes) / format.blockBytes) + 1;
  const dataStart = bitmapStart + Math.floor(geometry.blocks / (8 * format.blockBytes)) + 1;
  return { ...geometry, format, logStart: FIRST_AREA, inodeStart, bitmapStart, dataStart };
}

export function writeSuperblock(image: Uint8Array, layout: Layout): void {
  const { format, blocks, dataStart, inodes, logBlocks, logStart, inodeStart, bitmapStart } = layout;
  const areas = format.hasLog ? [logBlocks, logStart, inodeStart, bitmapStart] : [];
  const magic = format.magic === undefined ? [] : [format.magic];
  image.set(words(...magic, blocks, blocks - dataStart, inodes, ...areas), SUPERBLOCK * format.blockBytes);
}

/** Undefined unless the image has a superblock of this format whose areas are in order and large enough. */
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
