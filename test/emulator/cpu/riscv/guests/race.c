// Three harts add to a counter. Unless LOCKED is 1, a hart can lose another's update between its load and its store,
// with no jump between the two. The order in which the harts got there goes to the console and to the disk.
#include "runtime/virtio.h"

enum { HARTS = 3, ROUNDS = 20000 };

static volatile u64 started, finished, counter, steps, trail[SECTOR / 8];
static volatile u32 lock;

void other_hart(u64 hart) {
  __atomic_fetch_add(&started, 1, __ATOMIC_SEQ_CST);
  while (started < HARTS) {}
  for (int i = 0; i < ROUNDS; i++) {
    while (LOCKED && __atomic_exchange_n(&lock, 1, __ATOMIC_ACQUIRE)) {}
    __asm__ volatile("ld t0, (%0); addi t0, t0, 1; sd t0, (%0)" :: "r"(&counter) : "t0", "memory");
    if (LOCKED) __atomic_store_n(&lock, 0, __ATOMIC_RELEASE);
    u64 step = __atomic_fetch_add(&steps, 1, __ATOMIC_RELAXED);
    __atomic_fetch_add(&trail[step % COUNT(trail)], step * hart, __ATOMIC_RELAXED);
  }
  __atomic_fetch_add(&finished, 1, __ATOMIC_SEQ_CST);
}

void main(void) {
  start_disk();
  other_hart(0);
  while (finished < HARTS) {}
  offer(0, DISK_WRITE, 0, &(struct buffer){(u64)trail, SECTOR}, 1);
  notify_and_wait();
  print_hex(trail[0]);
  print(" at ");
  print_hex(MTIME);
  put('\n');
  EXPECT(counter, HARTS * ROUNDS);
}
