#define BSIZE 512
#define NDIRECT 12
#define DIRSIZ 14
struct superblock {
  unsigned size, nblocks, ninodes, nlog, logstart, inodestart, bmapstart;
};
