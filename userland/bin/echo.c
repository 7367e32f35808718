#include "tool.h"

int main(int argc, char **argv) {
  if (argc < 2) printf(1, "\n");
  while (*++argv) printf(1, argv[1] ? "%s " : "%s\n", *argv);
  return 0;
}
