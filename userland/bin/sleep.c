#include "tool.h"

int main(int argc, char **argv) {
  if (argc != 2 || !is_number(argv[1])) DIE("usage: sleep TICKS\n");
  sleep(atoi(argv[1]));
  return 0;
}
