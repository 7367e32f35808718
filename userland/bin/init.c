// The first program: it opens the console that all processes inherit, and keeps a shell running on it.
#include "tool.h"

enum { CONSOLE_MAJOR = 1, CONSOLE_MINOR = 1, RETRY_TICKS = 100 };

static void open_console(void) {
  mknod("/console", CONSOLE_MAJOR, CONSOLE_MINOR); // This fails harmlessly after the first boot.
  int fd = open("/console", O_RDWR);
  while (fd >= 0 && fd < 2) fd = dup(0);
}

static int start_shell(void) {
  fprintf(1, "init: starting sh\n");
  int pid = fork();
  if (pid == 0) {
    exec("/sh", (char *[]){"sh", 0});
    fprintf(2, "init: exec sh failed\n");
    sleep(RETRY_TICKS);
    exit(1);
  }
  return pid;
}

int main(void) {
  open_console();
  for (;;) {
    int shell = start_shell();
    if (shell < 0) sleep(RETRY_TICKS);
    // This loop also reaps orphans. If there is no shell, it runs until no children are left.
    while (wait(0) != shell) continue;
  }
}
