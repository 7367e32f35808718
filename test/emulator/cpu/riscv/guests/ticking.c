// Harts that never halt. The first TIMERS of them count ticks of PERIOD ns, each with WORK turns of a loop. A tick that
// comes late puts off the next. At the tick numbered TICKS, hart 0 leaves a job for the last hart, which prints a dot.
#include "runtime/guest.h"

enum { NS_PER_COUNT = 100 };

volatile u64 ticks[HARTS];
static volatile u32 lock, has_job;

__attribute__((aligned(4), interrupt)) static void on_timer(void) {
  u64 hart = READ(mhartid);
  MTIMECMP(hart) = MTIME + PERIOD / NS_PER_COUNT;
  if (++ticks[hart] == TICKS && hart == 0) has_job = 1;
  for (volatile int i = 0; i < WORK; i++) {}
}

void other_hart(u64 hart) {
  WRITE(mtvec, on_timer);
  MTIMECMP(hart) = PERIOD / NS_PER_COUNT;
  WRITE(mie, hart < TIMERS ? BIT(M_TIMER) : 0);
  for (;;) {
    CLEAR(mstatus, MIE);
    while (__atomic_exchange_n(&lock, 1, __ATOMIC_ACQUIRE)) {}
    if (hart == HARTS - 1 && has_job) has_job = 0, put('.');
    __atomic_store_n(&lock, 0, __ATOMIC_RELEASE);
    SET(mstatus, MIE);
  }
}

void main(void) { other_hart(0); }
