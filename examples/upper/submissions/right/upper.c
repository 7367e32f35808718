#include "kernel/types.h"
#include "kernel/fcntl.h"
#include "user/user.h"

int main(int argc, char *argv[]) {
  int fd = argc > 1 ? open(argv[1], O_RDONLY) : 0;
  if (fd < 0) {
    fprintf(2, "upper: cannot open %s\n", argv[1]);
    exit(1);
  }
  char text[512];
  for (int count; (count = read(fd, text, sizeof text)) > 0; write(1, text, count))
    for (int i = 0; i < count; i++)
      if (text[i] >= 'a' && text[i] <= 'z') text[i] += 'A' - 'a';
  exit(0);
}
