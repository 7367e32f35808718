#include "tool.h"

int main(int argc, char **argv) {
  if (argc < 2) DIE("usage: kill PID...\n");
  while (*++argv)
    if (!is_number(*argv) || kill(atoi(*argv)) < 0) COMPLAIN("kill: no process %s\n", *argv);
  return has_failed;
}
