// The disk formats of stock xv6. A tree's fs.h can declare others of the same shape; src/fs/ works on any of them.
import type { DiskFormat, InodeFormat } from './target.js';

const INODE: InodeFormat = { bytes: 64, type: 0, major: 2, minor: 4, links: 6, size: 8, blocks: 12, added: [] };
const COMMON = { inode: INODE, nameBytes: 14 };

/** The format up to rev5, which has no log. */
export const DISK_2009: DiskFormat = {
  ...COMMON,
  blockBytes: 512,
  hasLog: false,
  superblock: ['size', 'nblocks', 'ninodes'],
  defaults: { blocks: 1024, inodes: 200, logBlocks: 0 },
};

/** The format of rev6 to rev8, whose log is at the disk's end. */
export const DISK_2011: DiskFormat = {
  ...DISK_2009,
  hasLog: true,
  superblock: [...DISK_2009.superblock, 'nlog'],
  defaults: { blocks: 1024, inodes: 200, logBlocks: 10 },
};

/** The format from rev9 on, whose superblock says where each area starts. */
export const DISK_2015: DiskFormat = {
  ...DISK_2011,
  superblock: [...DISK_2011.superblock, 'logstart', 'inodestart', 'bmapstart'],
  defaults: { blocks: 1000, inodes: 200, logBlocks: 30 },
};

export const DISK_RISCV: DiskFormat = {
  ...DISK_2015,
  blockBytes: 1024,
  magic: 0x10203040,
  superblock: ['magic', ...DISK_2015.superblock],
  defaults: { blocks: 2000, inodes: 200, logBlocks: 31 },
};
