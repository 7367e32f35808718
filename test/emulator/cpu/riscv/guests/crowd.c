// The last hart holds a lock that three others want. They count their attempts, so they never look idle.
#include "runtime/guest.h"

enum { HARTS = 4, WORK = 100000 };

static volatile u32 lock, is_held, work;
static volatile u64 attempts, finished;

void other_hart(u64 hart) {
  while (hart != HARTS - 1 && !is_held) {}
  while (__atomic_exchange_n(&lock, 1, __ATOMIC_ACQUIRE)) __atomic_fetch_add(&attempts, 1, __ATOMIC_RELAXED);
  is_held = 1;
  while (work < WORK) work++;
  __atomic_store_n(&lock, 0, __ATOMIC_RELEASE);
  __atomic_fetch_add(&finished, 1, __ATOMIC_SEQ_CST);
}

void main(void) {
  other_hart(0);
  while (finished < HARTS) {}
  EXPECT(attempts < HARTS * WORK, 1);
}
