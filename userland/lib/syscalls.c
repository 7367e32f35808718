#include "syscall.h"
#include "target.h"
#include "traps.h"

#define QUOTED(x) #x
#define EXPANDED(x) QUOTED(x)

// The kernel finds the arguments above the return address, where the caller left them.
#define STUB(name)                                                   \
  asm(".pushsection .text." #name ", \"ax\", @progbits\n"            \
      ".weak " #name "\n"                                            \
      ".type " #name ", @function\n" #name ":\n"                     \
      "  mov $" EXPANDED(SYS_##name) ", %eax\n"                      \
      "  int $" EXPANDED(T_SYSCALL) "\n"                             \
      "  ret\n"                                                      \
      ".size " #name ", . - " #name "\n"                             \
      ".popsection");

XV6_EACH_SYSCALL(STUB)
