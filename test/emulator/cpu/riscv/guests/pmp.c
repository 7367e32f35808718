// Physical memory protection. Entry 15 allows all that the entries under test do not match.
#include "runtime/guest.h"

enum { MAY_READ = 1, MAY_WRITE = 2, MAY_RUN = 4, TOR = 8, NA4 = 16, NAPOT = 24, LOCKED = 128 };
#define POWER_OF_TWO(base, bytes) (((base) | ((bytes) / 2 - 1)) >> 2)

static u64 page;

static void configure(u64 first, u64 second) {
  WRITE(pmpcfg0, second << 8 | first);
  FLUSH();
}

// What a mode may do with a word, as MAY_READ and MAY_WRITE.
static u64 rights(u64 mode, u64 address) {
  run(mode, CODE("lw a0, (a0)"), address);
  u64 may = last.cause == RETURNED ? MAY_READ : last.cause == LOAD_DENIED && last.tval == address ? 0 : 0x100;
  run(mode, CODE("sw zero, (a0)"), address);
  return may | (last.cause == RETURNED ? MAY_WRITE : last.cause == STORE_DENIED && last.tval == address ? 0 : 0x200);
}

static void expect_range(u64 start, u64 end, u64 inside) {
  for (u64 mode = USER; mode <= SUPERVISOR; mode++) {
    EXPECT(rights(mode, start - 4), MAY_READ | MAY_WRITE);
    EXPECT(rights(mode, start), inside);
    EXPECT(rights(mode, end), MAY_READ | MAY_WRITE);
    EXPECT(rights(mode, end - 4), inside);
  }
  EXPECT(rights(MACHINE, start), MAY_READ | MAY_WRITE);
}

static void ranges(void) {
  WRITE(pmpaddr0, (page + 64) >> 2);
  WRITE(pmpaddr1, (page + 200) >> 2);
  configure(0, TOR | MAY_READ);
  expect_range(page + 64, page + 200, MAY_READ);
  FAULTS(run(USER, CODE("amoadd.w a0, a0, (a0)"), page + 64), STORE_DENIED, page + 64);
  configure(NA4, 0);
  expect_range(page + 64, page + 68, 0);
  // An access must lie wholly in the first entry that it touches.
  configure(NA4 | MAY_READ | MAY_WRITE, 0);
  FAULTS(run(USER, LOAD, page + 64), LOAD_DENIED, page + 64);

  for (u64 bytes = 8; bytes <= 8 * PAGE; bytes *= 8) {
    WRITE(pmpaddr0, POWER_OF_TWO(page, bytes));
    configure(NAPOT | MAY_READ, 0);
    expect_range(page, page + bytes, MAY_READ);
  }

  // The first entry's range starts at 0.
  WRITE(pmpaddr0, RAM >> 2);
  configure(TOR, 0);
  FAULTS(run(SUPERVISOR, LOAD, &MTIME), LOAD_DENIED, &MTIME);
  configure(0, 0);
  RETURNS(run(SUPERVISOR, LOAD, &MTIME));
}

static void lowest_entry_wins(void) {
  WRITE(pmpaddr0, POWER_OF_TWO(page + 256, 256));
  WRITE(pmpaddr1, POWER_OF_TWO(page, PAGE));
  configure(NAPOT | MAY_READ | MAY_WRITE, NAPOT);
  EXPECT(rights(USER, page + 256), MAY_READ | MAY_WRITE);
  EXPECT(rights(USER, page + 252), 0);
  EXPECT(rights(USER, page + 512), 0);
}

static void running(void) {
  u64 code = new_page();
  AT(u64, code) = (u64)RET << 32 | LI_A0(7);
  WRITE(pmpaddr0, POWER_OF_TWO(code, PAGE));
  configure(NAPOT | MAY_RUN, 0);
  GIVES(run(USER, code), 7);
  EXPECT(rights(USER, code), 0);
  configure(NAPOT | MAY_READ | MAY_WRITE, 0);
  FAULTS(run(USER, code), FETCH_DENIED, code);
  GIVES(run(MACHINE, code), 7);
}

static void no_entry_matches(void) {
  WRITE(pmpaddr0, POWER_OF_TWO(RAM, 1 << 20));
  u64 usual = READ(pmpcfg2);
  WRITE(pmpcfg2, 0);
  configure(NAPOT | MAY_READ | MAY_WRITE | MAY_RUN, 0);
  EXPECT(rights(SUPERVISOR, page), 0);
  EXPECT(rights(MACHINE, page), MAY_READ | MAY_WRITE);
  FAULTS(run(MACHINE, CODE("csrs mstatus, a1; ld a0, (a0)"), page, MPRV | MPP(USER)), LOAD_DENIED, page);
  WRITE(pmpcfg2, usual);
}

static void with_paging(void) {
  u64 root = new_space();
  map(root, PAGE, page, R | W);
  use_space(root);
  WRITE(pmpaddr0, POWER_OF_TWO(page, PAGE));
  configure(NAPOT | MAY_READ, 0);
  EXPECT(rights(SUPERVISOR, PAGE), MAY_READ);
  // Reading a page table is checked too.
  WRITE(pmpaddr0, POWER_OF_TWO((u64)entry_for(root, 0, 0), PAGE));
  configure(NAPOT, 0);
  EXPECT(rights(SUPERVISOR, PAGE), 0);
  WRITE(satp, 0);
}

static void locking(void) {
  WRITE(pmpaddr0, page >> 2);
  WRITE(pmpaddr1, (page + PAGE) >> 2);
  configure(0, LOCKED | TOR | MAY_READ);
  EXPECT(rights(MACHINE, page), MAY_READ);
  EXPECT(rights(MACHINE, page + PAGE), MAY_READ | MAY_WRITE);
  FAULTS(run(MACHINE, page), FETCH_DENIED, page);
  WRITE(pmpaddr0, 0);
  WRITE(pmpaddr1, 0);
  configure(MAY_READ, 0);
  EXPECT(READ(pmpcfg0), (LOCKED | TOR | MAY_READ) << 8 | MAY_READ);
  EXPECT(READ(pmpaddr0), page >> 2);
  EXPECT(READ(pmpaddr1), (page + PAGE) >> 2);
  EXPECT(rights(MACHINE, page), MAY_READ);
}

void main(void) {
  page = RAM + (32 << 20);
  ranges();
  lowest_entry_wins();
  running();
  no_entry_matches();
  with_paging();
  locking();
}
