// What the checks share. Each takes most of the machine's 128 MiB first, so a fork that copies cannot pass.
#include "kernel/types.h"
#include "user/user.h"

#define PAGE 4096
#define HEAP (80 * 1024 * 1024)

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

static void fill_heap(void) {
  heap = sbrk(HEAP);
  require(heap != (char *)-1, "sbrk failed");
  for (int at = 0; at < HEAP; at += PAGE) heap[at] = 'p';
}
