// The hidden check. It is a program of its own, so that it is on no disk whose output a student sees.
#include "cowheap.h"

static void read_pipe_into_page(void) {
  int ends[2];
  require(pipe(ends) == 0 && write(ends[1], "k", 1) == 1, "the pipe failed");
  require(read(ends[0], heap, 1) == 1 && heap[0] == 'k', "read did not fill the page");
}

int main(void) {
  fill_heap();
  start(read_pipe_into_page);
  finish();
  read_pages();
  printf("kernel: ok\n");
  exit(0);
}
