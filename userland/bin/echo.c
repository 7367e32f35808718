#include "tool.h"

int main(int argc, char **argv) {
  if (argc < 2) fprintf(1, "\n");
  while (*++argv) fprintf(1, argv[1] ? "%s " : "%s\n", *argv);
  return 0;
}
