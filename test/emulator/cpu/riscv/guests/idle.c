// Each hart waits for its timer, 1 s / DIVISOR away, in the way that LOOP chooses. The handler ends the wait.
#include "runtime/guest.h"

enum { BARE, SCHEDULER, COUNTING, DEADLOCK };
enum { COUNTS_PER_SECOND = 10000000, PROCESSES = 64 };

static volatile u32 locks[PROCESSES];
static volatile u64 woken, counter;

static void acquire(volatile u32 *lock) {
  CLEAR(mstatus, MIE);
  while (__atomic_exchange_n(lock, 1, __ATOMIC_ACQUIRE)) {}
}

static void release(volatile u32 *lock) {
  __atomic_store_n(lock, 0, __ATOMIC_RELEASE);
  SET(mstatus, MIE);
}

__attribute__((aligned(4))) static void on_timer(void) {
  WRITE(mie, 0);
  __atomic_fetch_add(&woken, 1, __ATOMIC_SEQ_CST);
  while (READ(mhartid) != 0 || woken < HARTS) {}
  print("counted ");
  print_hex(counter);
  print(" late ");
  print_hex(MTIME - COUNTS_PER_SECOND / DIVISOR);
  put('\n');
  POWER = 0x5555;
}

void other_hart(u64 hart) {
  WRITE(mtvec, on_timer);
  MTIMECMP(hart) = COUNTS_PER_SECOND / DIVISOR;
  WRITE(mie, BIT(M_TIMER));
  SET(mstatus, MIE);
  for (;;) {
    // The registers are the same at each turn of this loop, but memory is not.
    if (LOOP == COUNTING) __asm__ volatile("amoadd.d zero, %1, (%0)" :: "r"(&counter), "r"(1) : "memory");
    for (int i = 0; LOOP == SCHEDULER && i < PROCESSES; i++) {
      acquire(&locks[i]);
      release(&locks[i]);
    }
    if (LOOP == DEADLOCK) acquire(&locks[0]);
  }
}

void main(void) { other_hart(0); }
