// The visible checks of copy-on-write fork.
#include "cowheap.h"

#define CHILDREN 3
#define PAGES_WRITTEN 2000

static void write_pages(void) {
  char mark = getpid();
  for (int i = 0; i < PAGES_WRITTEN; i++) heap[i * PAGE] = mark;
  for (int i = 0; i < PAGES_WRITTEN; i++) require(heap[i * PAGE] == mark, "a write was lost");
}

int main(int argc, char *argv[]) {
  require(argc == 2, "usage: cowcheck large|again|private");
  fill_heap();

  if (strcmp(argv[1], "large") == 0) start(read_pages);
  if (strcmp(argv[1], "private") == 0)
    for (int i = 0; i < CHILDREN; i++) start(write_pages);
  if (strcmp(argv[1], "again") == 0) {
    for (int i = 0; i < 10; i++) {
      start(write_pages);
      finish();
    }
  }
  finish();
  read_pages();
  printf("%s: ok\n", argv[1]);
  exit(0);
}
