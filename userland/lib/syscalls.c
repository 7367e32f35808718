#include "libc.h"
#include "syscall.h"
#include "traps.h"

#define QUOTED(x) #x
#define EXPANDED(x) QUOTED(x)

// The kernel finds the arguments where the caller left them: in a0 to a5, or above the return address.
#ifdef __riscv
#define TRAP(number) "li a7, " EXPANDED(number) "\n ecall\n"
#else
#define TRAP(number) "mov $" EXPANDED(number) ", %eax\n int $" EXPANDED(T_SYSCALL) "\n"
#endif

#define FUNCTION(name, body)                              \
  asm(".pushsection .text." name ", \"ax\", @progbits\n" \
      ".balign 2\n"                                       \
      ".weak " name "\n"                                  \
      ".type " name ", @function\n" name ":\n" body       \
      "ret\n"                                             \
      ".size " name ", . - " name "\n"                    \
      ".popsection");
#define STUB(name) FUNCTION(EXPANDED(name), TRAP(SYS_##name))

#if XV6_PAUSE
FUNCTION("sleep", TRAP(SYS_pause))
#endif

#if XV6_LAZY_SBRK
REPLACEABLE char *sbrk(int bytes) { return sys_sbrk(bytes, XV6_SBRK_EAGER); }
REPLACEABLE char *sbrklazy(int bytes) { return sys_sbrk(bytes, XV6_SBRK_LAZY); }

// The call itself takes the longer name.
#define sbrk sys_sbrk
#endif

XV6_EACH_SYSCALL(STUB)
