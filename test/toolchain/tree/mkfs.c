// Only the superblock is filled in here, which is all that our mkfs reads from this file.
#include <stdio.h>
#include "fs.h"

#ifdef LARGE
int blocks = 700;
#else
int blocks = 300;
#endif
struct superblock sb;

int main(int argc, char **argv) {
  sb.size = blocks;
  sb.ninodes = 50;
  sb.nlog = 30;
  return fputs("packed by the tree", fopen(argv[1], "w")) < 0;
}
