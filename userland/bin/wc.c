#include "tool.h"

static void count(int fd, const char *path) {
  static char chunk[2048];
  int lines = 0, words = 0, bytes = 0, after_space = 1, got;
  for (; (got = read(fd, chunk, sizeof chunk)) > 0; bytes += got) {
    for (const char *c = chunk; c < chunk + got; c++) {
      int is_space = *c == ' ' || (*c >= '\t' && *c <= '\r');
      lines += *c == '\n';
      words += after_space && !is_space;
      after_space = is_space;
    }
  }
  if (got < 0) COMPLAIN("wc: cannot read %s\n", path);
  else fprintf(1, "%d %d %d %s\n", lines, words, bytes, path);
}

int main(int argc, char **argv) {
  each_input("wc", argv + 1, count);
  return has_failed;
}
