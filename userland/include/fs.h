// The disk format, for programs that read directories or images.
#pragma once
#include "target.h"
#include "types.h"

#define BSIZE XV6_BLOCK_BYTES
#define ROOTINO XV6_ROOT_INODE
#define DIRSIZ XV6_NAME_BYTES
#define NDIRECT XV6_DIRECT_BLOCKS
#define NINDIRECT (BSIZE / sizeof(uint))
#define MAXFILE (NDIRECT + NINDIRECT) // blocks
#define IPB (BSIZE / sizeof(struct dinode))
#define BPB (8 * BSIZE)

struct superblock {
#ifdef XV6_DISK_MAGIC
#define FSMAGIC XV6_DISK_MAGIC
  uint magic;
#endif
  uint size, nblocks, ninodes;
#if XV6_HAS_LOG
  uint nlog, logstart, inodestart, bmapstart;
#endif
};

struct dinode {
  short type, major, minor, nlink;
  uint size;
  uint addrs[NDIRECT + 1];
};

// inum is 0 in an unused entry. A name of DIRSIZ bytes has no NUL.
struct dirent {
  ushort inum;
  char name[DIRSIZ];
};
