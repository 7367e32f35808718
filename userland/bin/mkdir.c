#include "tool.h"

int main(int argc, char **argv) {
  if (argc < 2) DIE("usage: mkdir DIRECTORY...\n");
  while (*++argv)
    if (mkdir(*argv) < 0) COMPLAIN("mkdir: cannot make %s\n", *argv);
  return has_failed;
}
