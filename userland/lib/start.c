#include "libc.h"

int main(int argc, char **argv);

// exec leaves a return address that faults. Starting here lets main return.
__attribute__((section(".text.start"))) void _start(int argc, char **argv) {
  main(argc, argv);
  exit();
}

asm(".pushsection " XV6_TARGET_SECTION ", \"\", @progbits\n"
    ".asciz \"" XV6_TARGET "\"\n"
    ".popsection");
