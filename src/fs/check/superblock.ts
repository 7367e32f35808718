// A superblock has no copy, but its fields follow from three numbers, and the root directory shows whether those are right.
import { viewOf } from '../../bytes.js';
import { type DiskFormat, TARGETS } from '../../targets/index.js';
import { Disk, type Fetch } from '../disk.js';
import {
  FIRST_AREA,
  HEAD_BYTES,
  INODE,
  type Layout,
  MAX_INODES,
  planLayout,
  readSuperblock,
  ROOT_INODE,
  SUPERBLOCK,
  superblockOf,
} from '../format.js';
import { Inode } from '../inode.js';
import { holdsDots } from './types.js';

export interface SuperblockDamage {
  /** What it should say. */
  readonly layout: Layout;
  readonly differences: string[];
}

/** Undefined if the superblock is sound, or if nothing in the image says what it should be. */
export function findSuperblockDamage(image: Uint8Array, fetch?: Fetch): SuperblockDamage | undefined {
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
  // A course's mkfs may lay the areas out in its own way, which then differs from ours in more than one field.
  const stated = formats.map((format) => readSuperblock(image, format)).find(Boolean);
  return stated && fits(stated) && best.differences.length > 1 ? undefined : best;
}

/** A sign that the disk was larger. */
function marksPastEnd(disk: Disk): boolean {
  const { blocks, bitmapStart, dataStart } = disk.layout;
  const bits = (dataStart - bitmapStart) * disk.blockBytes * 8;
  for (let block = blocks; block < bits; block++) if (disk.isUsed(block)) return true;
  return false;
}

const agreement = ({ layout, differences }: SuperblockDamage): number =>
  Object.keys(superblockOf(layout)).length - differences.length;

/** The words that the image has where this layout's would be. */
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
