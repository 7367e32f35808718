#include "libc.h"

int main(int argc, char **argv);

// exec leaves no address to return to. Starting here lets main return.
__attribute__((section(".text.start"))) void _start(int argc, char **argv) {
#if XV6_EXIT_STATUS
  exit(main(argc, argv));
#else
  main(argc, argv);
  exit();
#endif
}

asm(".pushsection " XV6_TARGET_SECTION ", \"\", @progbits\n"
    ".asciz \"" XV6_TARGET "\"\n"
    ".popsection");
