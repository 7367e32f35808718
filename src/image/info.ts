import type { DetectedLayout } from '../fs/file-layout.js';
import { directBlocks, FIRST_AREA, gapsIn, type LayoutName, SUPERBLOCK } from '../fs/format.js';
import { inodesInUse } from '../fs/inode.js';
import type { TargetName } from '../targets/index.js';
import { type ImageOptions, type Kind, kindOf, withImage } from './open.js';

const RANGES = 64;

export interface ImageInfo {
  image: string;
  target: TargetName;
  layout: LayoutName;
  directBlocks: number;
  layoutFrom: DetectedLayout['layoutFrom'];
  blockBytes: number;
  blocks: number;
  freeBlocks: number;
  inodes: number;
  freeInodes: number;
  maxFileBytes: number;
  /**
   * The number of blocks of a committed transaction in the log. The other fields describe the disk after its replay.
   */
  logBlocksApplied: number;
  /** The areas in the disk's order. One that a course has added, such as a swap area, is `reserved`. */
  areas: {
    name: 'boot' | 'superblock' | 'log' | 'inodes' | 'bitmap' | 'data' | 'reserved';
    start: number;
    blocks: number;
  }[];
  /** The number of inodes in use, by kind. */
  kinds: Record<Kind, number>;
  /** The fraction of blocks in use, in each of up to 64 equal ranges of the data area. */
  use: number[];
}

export const fsInfo = (options: ImageOptions): Promise<ImageInfo> =>
  withImage(options, ({ fs, target, fileLayout, layoutFrom, replayed }) => {
    const { disk } = fs;
    const { blocks, inodes, logStart, logBlocks, inodeStart, bitmapStart, dataStart, dataEnd } = disk.layout;
    const gaps = gapsIn(disk.layout);
    const gapAt = (place: string): number => gaps.find((gap) => gap.place === place)?.blocks ?? 0;
    const areas: ImageInfo['areas'] = [
      { name: 'boot', start: 0, blocks: SUPERBLOCK },
      { name: 'superblock', start: SUPERBLOCK, blocks: FIRST_AREA - SUPERBLOCK },
      { name: 'log', start: logStart, blocks: logBlocks },
      { name: 'inodes', start: inodeStart, blocks: bitmapStart - inodeStart - gapAt('bitmap') },
      { name: 'bitmap', start: bitmapStart, blocks: dataStart - bitmapStart - gapAt('data') },
      { name: 'data', start: dataStart, blocks: dataEnd - dataStart },
      ...gaps.map(({ start, blocks }) => ({ name: 'reserved' as const, start, blocks })),
    ];
    const kinds = { directory: 0, file: 0, device: 0, unknown: 0 };
    for (const { type } of inodesInUse(disk)) kinds[kindOf(type)]++;

    const dataBlocks = dataEnd - dataStart;
    const rangeBlocks = Math.ceil(dataBlocks / RANGES);
    const used = new Array<number>(Math.ceil(dataBlocks / rangeBlocks)).fill(0);
    disk.eachUsed(dataStart, (block) => used[Math.floor((block - dataStart) / rangeBlocks)]++);
    return {
      image: options.image,
      target: target.name,
      layout: fileLayout,
      directBlocks: directBlocks(disk.layout.format),
      layoutFrom,
      blockBytes: disk.blockBytes,
      blocks,
      freeBlocks: disk.countFree(),
      inodes,
      freeInodes: fs.countFreeInodes(),
      maxFileBytes: disk.maxFileBytes,
      logBlocksApplied: replayed,
      areas: areas.filter((area) => area.blocks > 0).sort((a, b) => a.start - b.start),
      kinds,
      use: used.map((count, i) => count / Math.min(rangeBlocks, dataBlocks - i * rangeBlocks)),
    };
  });
