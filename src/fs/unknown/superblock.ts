// Detects an unknown format in the superblock, and in the areas that it describes.
import { viewOf } from '../../bytes.js';
import { TARGETS } from '../../targets/index.js';
import { counted } from '../../text.js';
import type { Fetch } from '../disk.js';
import { FIRST_AREA, INODE, InodeType, type Layout, planLayout, SUPERBLOCK, superblockOf } from '../format.js';

const BLOCK_SIZES = [256, 512, 1024, 2048, 4096, 8192, 16_384];
const FORMATS = Object.values(TARGETS).map(({ disk }) => disk);

/** Returns the words of the superblock's block, up to the last that is not 0. */
export function superblockWords(image: Uint8Array, blockBytes: number): number[] {
  if (image.length < FIRST_AREA * blockBytes) return [];
  const view = viewOf(image);
  const words = Array.from({ length: blockBytes / 4 }, (_, i) => view.getUint32(SUPERBLOCK * blockBytes + 4 * i, true));
  while (words.at(-1) === 0) words.pop();
  return words;
}

/** Names the format of an image that has no superblock of ours, if it has a plausible one of another kind. */
export function otherSuperblock(image: Uint8Array, fetch?: Fetch): string | undefined {
  fetch?.(0, Math.min(image.length, FIRST_AREA * Math.max(...BLOCK_SIZES)));
  for (const blockBytes of BLOCK_SIZES) {
    const words = superblockWords(image, blockBytes);
    const hasMagic = words.length > 0 && FORMATS.some(({ magic }) => magic === words[0]);
    const [size, dataBlocks, inodes, logBlocks] = words.slice(Number(hasMagic));
    const fillsFile = size * blockBytes <= image.length && 2 * size * blockBytes > image.length;
    if (!(hasMagic || fillsFile) || !(dataBlocks > 0 && dataBlocks < size && inodes > 0)) continue;
    const alike = FORMATS.filter(
      (format) => format.blockBytes === blockBytes && hasMagic === (format.magic !== undefined),
    );
    if (alike.length === 0)
      return `its blocks have ${counted(blockBytes, 'byte')}, and its superblock has ${hasMagic ? 'a' : 'no'} magic number`;
    const inodesComeFirst = image[FIRST_AREA * blockBytes + INODE.bytes] === InodeType.directory;
    if (!hasMagic && words.length === 4 && logBlocks < size && inodesComeFirst)
      return "it has the superblock of xv6 rev6 to rev8 (size, nblocks, ninodes, nlog), with the log at the disk's end";
    const known = Math.max(...alike.map((format) => fieldCount(planLayout(format, format.defaults))));
    if (words.length > known) return tooManyFields(words.length, known);
  }
  return undefined;
}

const fieldCount = (layout: Layout): number => Object.keys(superblockOf(layout)).length;

const tooManyFields = (count: number, known: number): string =>
  `its superblock has ${count} fields where ${known} are known, as when a course adds a swap area`;

export function extraFields(image: Uint8Array, layout: Layout): string | undefined {
  const { length } = superblockWords(image, layout.format.blockBytes);
  return length > fieldCount(layout) ? tooManyFields(length, fieldCount(layout)) : undefined;
}

/** Describes the first run of blocks that belongs to no area. */
export function gapIn(layout: Layout): string | undefined {
  const { logStart, logBlocks, inodeStart, bitmapStart, dataStart } = layout;
  const usual = planLayout(layout.format, layout);
  const gaps = {
    'the superblock and the log': logStart - FIRST_AREA,
    'the log and the inodes': inodeStart - logStart - logBlocks,
    'the inodes and the bitmap': bitmapStart - inodeStart - (usual.bitmapStart - usual.inodeStart),
    'the bitmap and the data': dataStart - bitmapStart - (usual.dataStart - usual.bitmapStart),
  };
  const gap = Object.entries(gaps).find(([, blocks]) => blocks > 0);
  return gap && `it has ${counted(gap[1], 'block')} of unknown use between ${gap[0]}`;
}
