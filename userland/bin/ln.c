#include "tool.h"

int main(int argc, char **argv) {
  if (argc != 3) DIE("usage: ln FILE NEW-NAME\n");
  if (link(argv[1], argv[2]) < 0) DIE("ln: cannot link %s as %s\n", argv[1], argv[2]);
  return 0;
}
