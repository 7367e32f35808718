// The first program: it gives everyone a console, and keeps a shell running on it.
#include "tool.h"

enum { CONSOLE_MAJOR = 1, CONSOLE_MINOR = 1, RETRY_TICKS = 100 };

static void open_console(void) {
  mknod("/console", CONSOLE_MAJOR, CONSOLE_MINOR); // fails, harmlessly, after the first boot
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
    // Orphans are our children too, and end here. With no shell, this runs until there are no children at all.
    while (wait(0) != shell) continue;
  }
}
