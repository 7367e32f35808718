// Each program defines work(), and prints its checksum: through xv6's printf, or through the host's.
#ifdef NATIVE
#include <stdio.h>
#else
#include "types.h"
#include "user.h"
#endif
#if defined NATIVE || defined __riscv
#define PRINT(value) printf("%u\n", value)
#else
#define PRINT(value) printf(1, "%u\n", value)
#endif

static unsigned work(void);

static inline unsigned next_random(unsigned *state) { return (*state = *state * 1664525 + 1013904223) >> 8; }

int main(void) {
  PRINT(work());
  return 0;
}
