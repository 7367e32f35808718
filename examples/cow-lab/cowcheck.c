// Checks of copy-on-write fork. Each takes most of the machine's 128 MiB first, so a fork that copies cannot pass.
#include "kernel/types.h"
#include "user/user.h"

#define PAGE 4096
#define HEAP (80 * 1024 * 1024)
#define CHILDREN 3
#define PAGES_WRITTEN 2000

static char *heap;

static void require(int holds, const char *otherwise) {
  if (holds) return;
  printf("%s\n", otherwise);
  exit(1);
}

static void start(void (*child)(void)) {
  int pid = fork();
  require(pid >= 0, "fork failed");
  if (pid > 0) return;
  child();
  exit(0);
}

static void finish(void) {
  for (int status; wait(&status) > 0;) require(status == 0, "a child failed");
}

static void read_pages(void) {
  for (int at = 0; at < HEAP; at += PAGE) require(heap[at] == 'p', "a page has changed");
}

static void write_pages(void) {
  char mark = getpid();
  for (int i = 0; i < PAGES_WRITTEN; i++) heap[i * PAGE] = mark;
  for (int i = 0; i < PAGES_WRITTEN; i++) require(heap[i * PAGE] == mark, "a write was lost");
}

static void read_pipe_into_page(void) {
  int ends[2];
  require(pipe(ends) == 0 && write(ends[1], "k", 1) == 1, "the pipe failed");
  require(read(ends[0], heap, 1) == 1 && heap[0] == 'k', "read did not fill the page");
}

int main(int argc, char *argv[]) {
  require(argc == 2, "usage: cowcheck large|again|private|kernel");
  heap = sbrk(HEAP);
  require(heap != (char *)-1, "sbrk failed");
  for (int at = 0; at < HEAP; at += PAGE) heap[at] = 'p';

  if (strcmp(argv[1], "large") == 0) start(read_pages);
  if (strcmp(argv[1], "kernel") == 0) start(read_pipe_into_page);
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
