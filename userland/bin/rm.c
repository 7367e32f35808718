#include "tool.h"

int main(int argc, char **argv) {
  if (argc < 2) DIE("usage: rm FILE-OR-EMPTY-DIRECTORY...\n");
  while (*++argv)
    if (unlink(*argv) < 0) COMPLAIN("rm: cannot remove %s\n", *argv);
  return has_failed;
}
