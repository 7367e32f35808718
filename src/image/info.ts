import type { DetectedLayout } from '../fs/file-layout.js';
import { type FileLayout, FIRST_AREA, SUPERBLOCK } from '../fs/format.js';
import { inodesInUse } from '../fs/inode.js';
import type { TargetName } from '../targets/index.js';
import { type ImageOptions, type Kind, kindOf, withImage } from './open.js';

const RANGES = 64;

export interface ImageInfo {
  image: string;
  target: TargetName;
  layout: FileLayout;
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
  areas: { name: 'boot' | 'superblock' | 'log' | 'inodes' | 'bitmap' | 'data'; start: number; blocks: number }[];
  /** The number of inodes in use, by kind. */
  kinds: Record<Kind, number>;
  /** The fraction of blocks in use, in each of up to 64 equal ranges of the data area. */
  use: number[];
}

export const fsInfo = (options: ImageOptions): Promise<ImageInfo> =>
  withImage(options, ({ fs, target, fileLayout, layoutFrom, replayed }) => {
    const { disk } = fs;
    const { blocks, inodes, logStart, logBlocks, inodeStart, bitmapStart, dataStart } = disk.layout;
    const areas: ImageInfo['areas'] = [
      { name: 'boot', start: 0, blocks: SUPERBLOCK },
      { name: 'superblock', start: SUPERBLOCK, blocks: FIRST_AREA - SUPERBLOCK },
      { name: 'log', start: logStart, blocks: logBlocks },
      { name: 'inodes', start: inodeStart, blocks: bitmapStart - inodeStart },
      { name: 'bitmap', start: bitmapStart, blocks: dataStart - bitmapStart },
      { name: 'data', start: dataStart, blocks: blocks - dataStart },
    ];
    const kinds = { directory: 0, file: 0, device: 0, unknown: 0 };
    for (const { type } of inodesInUse(disk)) kinds[kindOf(type)]++;

    const dataBlocks = blocks - dataStart;
    const rangeBlocks = Math.ceil(dataBlocks / RANGES);
    const used = new Array<number>(Math.ceil(dataBlocks / rangeBlocks)).fill(0);
    disk.eachUsed(dataStart, (block) => used[Math.floor((block - dataStart) / rangeBlocks)]++);
    return {
      image: options.image,
      target: target.name,
      layout: fileLayout,
      layoutFrom,
      blockBytes: disk.blockBytes,
      blocks,
      freeBlocks: disk.countFree(),
      inodes,
      freeInodes: fs.countFreeInodes(),
      maxFileBytes: disk.maxFileBytes,
      logBlocksApplied: replayed,
      areas: areas.filter((area) => area.blocks > 0),
      kinds,
      use: used.map((count, i) => count / Math.min(rangeBlocks, dataBlocks - i * rangeBlocks)),
    };
  });
