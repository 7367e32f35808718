// instret counts each instruction once, however the loop that it is in was translated.
#include "runtime/guest.h"

#define AREA (RAM + (32 << 20))
#define COUNTED(text) CODE("rdinstret t5;" text "; rdinstret a0; sub a0, a0, t5")

// The code goes round a2 times.
static void expect_count(u64 code, u64 each_time, u64 once) {
  static const u64 times[] = {1, 100, 1000003, 1000003, 9, 4097};
  for (u64 i = 0; i < COUNT(times); i++)
    GIVES(run(SUPERVISOR, code, AREA, AREA + (16 << 20) + 5, times[i]), each_time * times[i] + once + 1);
}

void main(void) {
  WRITE(mcounteren, 7);
  use_space(new_space());
  expect_count(COUNTED("1: addi a2, a2, -1; bnez a2, 1b"), 2, 0);
  expect_count(COUNTED("add a2, a2, a0; 1: sb a1, (a0); addi a0, a0, 1; bne a0, a2, 1b"), 3, 1);
  expect_count(COUNTED("1: ld t0, (a1); sd t0, (a0); addi a0, a0, 8; addi a1, a1, 8; addi a2, a2, -1; bnez a2, 1b"), 6, 0);
  expect_count(COUNTED("1: addi a2, a2, -1; beqz a2, 2f; nop; j 1b; nop; 2: nop"), 4, -1);
  expect_count(COUNTED("mv t1, ra; j 1f; 2: csrr t0, sstatus; csrw sstatus, t0; amoadd.w t0, t0, (a0); ret; .space 4096;"
                       "1: jal 2b; addi a2, a2, -1; bnez a2, 1b; mv ra, t1"), 7, 3);
}
