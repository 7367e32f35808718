#include "fcntl.h"
#include "libc.h"

// Reads a line with its terminator. It reads a byte at a time, which leaves the next line for whoever reads next.
REPLACEABLE char *gets(char *line, int capacity) {
  char *end = line, last = 0;
  while (end - line < capacity - 1 && last != '\n' && last != '\r' && read(0, &last, 1) == 1) *end++ = last;
  *end = 0;
  return line;
}

REPLACEABLE int stat(const char *path, struct stat *status) {
  int fd = open(path, O_RDONLY);
  int result = fstat(fd, status);
  close(fd);
  return result;
}
