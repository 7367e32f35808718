// A superblock has no copy, but its fields follow from three numbers, and the root directory shows whether those are right.
import { viewOf } from '../../bytes.js';
import { type DiskFormat, TARGETS } from '../../targets/index.js';
import { counted } from '../../text.js';
import { Disk, type Fetch } from '../disk.js';
import { UnknownFormatError } from '../file-layout.js';
import {
  FIRST_AREA,
  HEAD_BYTES,
  INODE,
  InodeType,
  type Layout,
  MAX_INODES,
  planLayout,
  readSuperblock,
  ROOT_INODE,
  SUPERBLOCK,
  superblockOf,
} from '../format.js';
import { Inode } from '../inode.js';
import { extraFields, gapIn, otherSuperblock } from '../unknown/superblock.js';
import { holdsDots } from './types.js';

/** Stock kernels have logs of these sizes. */
const USUAL_LOG_BLOCKS = [10, 30, 31];

export interface SuperblockDamage {
  /** The layout that the superblock should describe. */
  readonly layout: Layout;
  readonly differences: string[];
}

/**
 * Compares the superblock with the rest of the image. Returns undefined if it is sound, or if nothing shows what it
 * should say. Throws if the differences suggest another format, and not damage.
 */
export function findSuperblockDamage(image: Uint8Array, label: string, fetch?: Fetch): SuperblockDamage | undefined {
  if (image.length < HEAD_BYTES) return undefined;
  const formats = Object.values(TARGETS).map(({ disk }) => disk);
  const fits = (layout: Layout): boolean => {
    if (layout.dataStart >= layout.blocks || layout.blocks * layout.format.blockBytes > image.length) return false;
    // mkfs gives the root the first data block, and no kernel takes it away.
    const disk = new Disk(image, layout, fetch);
    const root = new Inode(disk, ROOT_INODE);
    return root.isDirectory && root.probe(0) === layout.dataStart && holdsDots(root) && !marksPastEnd(disk);
  };
  const [best] = formats
    .flatMap((format) => guesses(image, format))
    .filter(fits)
    .map((layout) => ({ layout, differences: differences(image, layout) }))
    .sort((a, b) => agreement(b) - agreement(a));
  if (!best || best.differences.length === 0) return undefined;
  const stated = formats.map((format) => readSuperblock(image, format)).find(Boolean);
  // A course's mkfs may lay the areas out in its own way, and its superblock then describes the disk rightly.
  if (stated && fits(stated) && !(gapIn(stated) && isMistake(stated, best, new Disk(image, best.layout, fetch))))
    return undefined;
  const other =
    (stated ? undefined : otherSuperblock(image, fetch)) ??
    extraFields(image, best.layout) ??
    movedFields(image, best.layout) ??
    reservedTail(new Disk(image, best.layout, fetch));
  if (other) throw new UnknownFormatError(label, other);
  return best;
}

/** A count that is too small looks like a gap after its area. This says whether the count is the likelier cause. */
function isMistake(stated: Layout, { layout, differences }: SuperblockDamage, disk: Disk): boolean {
  if (differences.length > 1) return false;
  if (stated.logBlocks !== layout.logBlocks) {
    const isUsual = ({ logBlocks }: Layout): boolean => USUAL_LOG_BLOCKS.includes(logBlocks);
    return stated.logBlocks < USUAL_LOG_BLOCKS[0] || (isUsual(layout) && stated.logBlocks < USUAL_LOG_BLOCKS[1]);
  }
  const { inodes: usual } = layout.format.defaults;
  if (stated.inodes >= layout.inodes || stated.inodes === usual) return false;
  const { type } = new Inode(disk, stated.inodes);
  return layout.inodes === usual || (type > InodeType.free && type <= InodeType.device);
}

/** Detects a superblock with another order of fields. Damage would not put the right values into the wrong fields. */
function movedFields(image: Uint8Array, layout: Layout): string | undefined {
  const [stated, right] = [statedFields(image, layout), superblockOf(layout)];
  const wrong = Object.keys(right).filter((name) => stated[name] !== right[name]);
  const moved = wrong.filter((name) => wrong.some((other) => stated[name] === right[other]));
  return moved.length > 0 ? 'its superblock has its fields in another order, or lacks some' : undefined;
}

/** The blocks that nblocks leaves out at the disk's end are an area of their own if the bitmap reserves just those. */
function reservedTail(disk: Disk): string | undefined {
  const { blocks, dataStart } = disk.layout;
  const { size, nblocks } = statedFields(disk.bytes, disk.layout);
  const end = dataStart + nblocks;
  if (size !== blocks || end >= blocks || disk.isUsed(end - 1)) return undefined;
  for (let block = end; block < blocks; block++) if (!disk.isUsed(block)) return undefined;
  return `it has ${counted(blocks - end, 'block')} of unknown use after the data`;
}

/** Says whether the bitmap marks blocks past the disk's end, which is a sign that the disk was larger. */
function marksPastEnd(disk: Disk): boolean {
  const { blocks, bitmapStart, dataStart } = disk.layout;
  const bits = (dataStart - bitmapStart) * disk.blockBytes * 8;
  for (let block = blocks; block < bits; block++) if (disk.isUsed(block)) return true;
  return false;
}

const agreement = ({ layout, differences }: SuperblockDamage): number =>
  Object.keys(superblockOf(layout)).length - differences.length;

/** Reads the image's superblock as this layout's fields, without checking them. */
function statedFields(image: Uint8Array, layout: Layout): Record<string, number> {
  const at = SUPERBLOCK * layout.format.blockBytes;
  const names = Object.keys(superblockOf(layout));
  return Object.fromEntries(names.map((name, i) => [name, viewOf(image).getUint32(at + 4 * i, true)]));
}

function differences(image: Uint8Array, layout: Layout): string[] {
  const stated = statedFields(image, layout);
  return Object.entries(superblockOf(layout))
    .filter(([name, value]) => stated[name] !== value)
    .map(([name, value]) => `${name} is ${stated[name]}, and should be ${value}`);
}

function guesses(image: Uint8Array, format: DiskFormat): Layout[] {
  const { blockBytes, defaults } = format;
  const stated = statedFields(image, planLayout(format, defaults));
  const fileBlocks = Math.floor(image.length / blockBytes);
  const inodeBlocks = format.hasLog
    ? stated.bmapstart - stated.inodestart
    : stated.size - stated.nblocks - planLayout(format, { blocks: stated.size, inodes: 0, logBlocks: 0 }).dataStart + 1;
  const inodeCounts = [stated.ninodes, defaults.inodes, (inodeBlocks * blockBytes) / INODE.bytes - 1];
  const logSizes = format.hasLog ? [stated.nlog, stated.inodestart - FIRST_AREA, defaults.logBlocks] : [0];
  // If the fields agree with each other and not with the file's length, it is the file that has been cut.
  const own = readSuperblock(image, format);
  const sizes = own && own.dataStart === planLayout(format, own).dataStart ? [stated.size] : [stated.size, fileBlocks];
  return sizes.flatMap((blocks) =>
    inodeCounts
      .filter((inodes) => inodes > ROOT_INODE && inodes <= MAX_INODES)
      .flatMap((inodes) =>
        logSizes.filter((size) => size >= 0).map((logBlocks) => planLayout(format, { blocks, inodes, logBlocks })),
      ),
  );
}
