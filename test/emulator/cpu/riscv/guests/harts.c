// HARTS harts share counters, a lock, code and a page table, and wake each other.
#include "runtime/guest.h"

enum { ROUNDS = 10000, LAPS = 3 };

static volatile u64 arrived, by_amo, by_reservation, by_lock, seen, timers, ready_for_ring, lap_trail;
static volatile u32 lock, highest, turn;
static volatile u64 results[HARTS], shared_code, shared_root, contested;

// Waiting harts sleep, so that a host with few cores gets on. The last to arrive wakes the rest.
static void meet(u64 hart) {
  u64 ticket = __atomic_fetch_add(&arrived, 1, __ATOMIC_SEQ_CST);
  if (ticket % HARTS == HARTS - 1) {
    for (u64 each = 0; each < HARTS; each++) MSIP(each) = each != hart;
  } else {
    wait_for(BIT(M_SOFTWARE));
    MSIP(hart) = 0;
  }
  FENCE();
}

static void count(u64 hart) {
  __atomic_fetch_or(&seen, BIT(hart), __ATOMIC_RELAXED);
  __atomic_fetch_max(&highest, hart, __ATOMIC_RELAXED);
  for (int i = 0; i < ROUNDS; i++) {
    __atomic_fetch_add(&by_amo, 1, __ATOMIC_RELAXED);
    __asm__ volatile("1: lr.d t0, (%0); addi t0, t0, 1; sc.d t0, t0, (%0); bnez t0, 1b" :: "r"(&by_reservation) : "t0");
    while (__atomic_exchange_n(&lock, 1, __ATOMIC_ACQUIRE)) {}
    by_lock++;
    __atomic_store_n(&lock, 0, __ATOMIC_RELEASE);
  }
}

// A software interrupt goes round the ring.
static void pass_round(u64 hart) {
  for (int lap = 0; lap < LAPS; lap++) {
    if (hart != 0) wait_for(BIT(M_SOFTWARE)), MSIP(hart) = 0;
    lap_trail = lap_trail * 5 + hart;
    FENCE();
    MSIP((hart + 1) % HARTS) = 1;
    if (hart == 0) wait_for(BIT(M_SOFTWARE)), MSIP(hart) = 0;
  }
}

static void own_timer(u64 hart) {
  u64 due = MTIMECMP(hart) = MTIME + 1000 * (HARTS - hart);
  wait_for(BIT(M_TIMER));
  if (MTIME >= due && READ(mscratch) == hart) __atomic_fetch_add(&timers, 1, __ATOMIC_RELAXED);
  MTIMECMP(hart) = NEVER;
}

static void store_breaks_reservation(u64 hart) {
  if (hart == 0) {
    u64 failed;
    __asm__ volatile("lr.d t0, (%1); li t0, 1; sw t0, (%2); 1: lw t1, (%2); beq t0, t1, 1b; sc.d %0, t0, (%1)"
                     : "=r"(failed) : "r"(&contested), "r"(&turn) : "t0", "t1");
    EXPECT(failed != 0, 1);
    EXPECT(contested, 9);
  } else if (hart == HARTS - 1) {
    while (turn != 1) {}
    contested = 9;
    FENCE();
    turn = 2;
  }
}

static u64 load_as_supervisor(u64 address) {
  use_space(shared_root);
  WRITE(mstatus, 0);
  __asm__ volatile("csrs mstatus, %1; ld %0, (%0); csrc mstatus, %1" : "+r"(address) : "r"(MPRV | MPP(SUPERVISOR)));
  return address;
}

static void see_changes(u64 hart) {
  for (u64 version = 1; version <= 2; version++) {
    if (hart == HARTS - version) {
      AT(u64, shared_code) = (u64)RET << 32 | LI_A0(version);
      u64 page = new_page();
      AT(u64, page) = version << 8;
      map(shared_root, PAGE, page, R);
    }
    meet(hart);
    __asm__ volatile("fence.i");
    results[hart] = ((u64(*)(void))shared_code)() + load_as_supervisor(PAGE);
    meet(hart);
    for (u64 each = 0; hart == 0 && each < HARTS; each++) EXPECT(results[each], version * 0x101);
  }
}

void other_hart(u64 hart) {
  WRITE(mscratch, hart);
  meet(hart);
  count(hart);
  own_timer(hart);
  meet(hart);
  store_breaks_reservation(hart);
  see_changes(hart);
  // The ring uses the same interrupt as meet(), whose last wake-up must be over first.
  __atomic_fetch_add(&ready_for_ring, 1, __ATOMIC_SEQ_CST);
  while (hart == 0 && ready_for_ring < HARTS) {}
  pass_round(hart);
}

static void reservations_of_one_hart(void) {
  u64 page = new_page();
  GIVES(run(MACHINE, CODE("lr.w t0, (a0); sc.w a0, a1, (a0)"), page, 3), 0);
  GIVES(run(MACHINE, CODE("sc.w a0, a1, (a0); snez a0, a0"), page, 4), 1);
  GIVES(run(MACHINE, CODE("lr.w t0, (a2); sc.w a0, a1, (a0); snez a0, a0"), page, 5, new_page()), 1);
  EXPECT(AT(u32, page), 3);
}

void main(void) {
  reservations_of_one_hart();
  shared_code = new_page();
  shared_root = new_space();
  other_hart(0);
  EXPECT(seen, BIT(HARTS) - 1);
  EXPECT(highest, HARTS - 1);
  EXPECT(by_amo, HARTS * ROUNDS);
  EXPECT(by_reservation, HARTS * ROUNDS);
  EXPECT(by_lock, HARTS * ROUNDS);
  EXPECT(timers, HARTS);
  u64 trail = 0;
  for (u64 i = 0; i < LAPS * HARTS; i++) trail = trail * 5 + i % HARTS;
  EXPECT(lap_trail, trail);
}
