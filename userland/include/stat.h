#pragma once
#include "target.h"
#include "types.h"

// Values of stat.type.
#define T_DIR 1
#define T_FILE 2

#if XV6_WIDE_STAT
#define T_DEVICE 3

struct stat {
  int dev;
  uint ino;
  short type, nlink;
  uint64 size; // bytes
};
#else
#define T_DEV 3

struct stat {
  short type;
  int dev;
  uint ino;
  short nlink;
  uint size; // bytes
};
#endif
