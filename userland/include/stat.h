#pragma once
#include "types.h"

// Values of stat.type.
#define T_DIR 1
#define T_FILE 2
#define T_DEV 3

struct stat {
  short type;
  int dev;
  uint ino;
  short nlink;
  uint size; // bytes
};
