// The calls whose arguments differ between the targets.
#include "types.h"
#include "user.h"

#ifdef __riscv
#define EXIT() exit(0)
#define WAIT() wait(0)
#else
#define EXIT() exit()
#define WAIT() wait()
#endif
