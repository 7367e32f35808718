#include "tool.h"

static void copy_out(int fd, const char *path) {
  static char chunk[2048];
  int bytes;
  while ((bytes = read(fd, chunk, sizeof chunk)) > 0)
    if (write(1, chunk, bytes) != bytes) DIE("cat: write error\n");
  if (bytes < 0) COMPLAIN("cat: cannot read %s\n", path);
}

int main(int argc, char **argv) {
  each_input("cat", argv + 1, copy_out);
  return has_failed;
}
