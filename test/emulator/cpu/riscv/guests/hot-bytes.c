// Byte-wise fill and copy loops, in the shapes that compilers give them, once they have run for long.
#include "runtime/guest.h"

// Three pages that are apart in RAM, between unmapped ones. ALIAS has the same pages.
#define AREA 0x100000ul
#define ALIAS 0x200000ul
#define BYTES (3 * PAGE)
#define END (AREA + BYTES)

static u64 root, pages[3];

static volatile u8 *byte_at(u64 offset) {
  return (u8 *)pages[offset / PAGE] + offset % PAGE;
}

static u8 original(u64 offset) {
  return offset % 251;
}

static void restore(void) {
  for (u64 at = 0; at < BYTES; at++) *byte_at(at) = original(at);
}

// Checks that the bytes from `start` to `end` are as the expression in `at` says, and that no other has changed.
#define EXPECT_BYTES(start, end, expression) ({ \
  u64 at = 0; \
  while (at < BYTES && *byte_at(at) == (at >= (start) && at < (end) ? (u8)(expression) : original(at))) at++; \
  EXPECT(at, BYTES); \
  restore(); })

static void heat(u64 code, u64 a1) {
  for (int i = 0; i < 300; i++) run(SUPERVISOR, code, AREA, a1, PAGE);
  restore();
}

// fill(to, byte, count) leaves in a3 where it has got to.
static void filling(u64 fill) {
  heat(fill, 0);
  static const u64 spans[][2] = {{5, 1}, {7, 2}, {PAGE - 1, 2}, {0, PAGE}, {100, 2 * PAGE + 33}, {0, BYTES}};
  for (u64 i = 0; i < COUNT(spans); i++) {
    u64 start = spans[i][0], count = spans[i][1];
    RETURNS(run(SUPERVISOR, fill, AREA + start, 0x1fe, count));
    EXPECT(last.a3, AREA + start + count);
    EXPECT_BYTES(start, start + count, 0xfe);
  }
  FAULTS(run(SUPERVISOR, fill, END - 5000, 0xfd, BIT(33)), STORE_PAGE_FAULT, END);
  EXPECT(last.a3 - END <= 1, 1);
  EXPECT_BYTES(BYTES - 5000, BYTES, 0xfd);

  map(root, AREA + PAGE, pages[1], R);
  FAULTS(run(SUPERVISOR, fill, AREA + 9, 0xfc, 2 * PAGE), STORE_PAGE_FAULT, AREA + PAGE);
  EXPECT_BYTES(9, PAGE, 0xfc);
  map(root, AREA + PAGE, pages[1], R | W);
  RETURNS(run(SUPERVISOR, fill, AREA, 0, BYTES));
  EXPECT(*entry_for(root, AREA + PAGE, 0) & D, D);

  // Over code that has run: 0x0505 is c.addi a0, 1.
  u64 code = new_page();
  for (u64 at = 0; at < 200; at += 4) AT(u32, code + 400 + at) = ADDI_A0(1);
  AT(u32, code + 600) = RET;
  GIVES(run(SUPERVISOR, code + 400), 50);
  RETURNS(run(SUPERVISOR, fill, code, 5, 600));
  GIVES(run(SUPERVISOR, code + 400), 100);

  // Over a page table that is in use.
  map(root, BIT(32), code, R);
  RETURNS(run(SUPERVISOR, LOAD, BIT(32)));
  RETURNS(run(SUPERVISOR, fill, entry_for(root, BIT(32), 0), 0, PAGE));
  FLUSH();
  TRAPS(run(SUPERVISOR, LOAD, BIT(32)), LOAD_PAGE_FAULT);

  RETURNS(run(MACHINE, fill, UART_BASE, '\n', 1));
}

// copy(to, from, count) leaves in a3 the last byte that it loaded.
static void copying_up(u64 copy) {
  heat(copy, AREA + PAGE);
  RETURNS(run(SUPERVISOR, copy, AREA + 7000, AREA + 10, 5000));
  EXPECT(last.a3 & 0xff, original(5009));
  EXPECT_BYTES(7000, 12000, original(at - 6990));
  RETURNS(run(SUPERVISOR, copy, AREA + 10, AREA + 13, 9000));
  EXPECT_BYTES(10, 9010, original(at + 3));
  // A copy that runs into its own output repeats it, also if the two addresses hide that.
  for (u64 gap = 1; gap < 2000; gap *= 7) {
    RETURNS(run(SUPERVISOR, copy, AREA + 200 + gap, AREA + 200, 9000));
    EXPECT_BYTES(200 + gap, 9200 + gap, original(200 + (at - 200) % gap));
    RETURNS(run(SUPERVISOR, copy, ALIAS + 200 + gap, AREA + 200, 9000));
    EXPECT_BYTES(200 + gap, 9200 + gap, original(200 + (at - 200) % gap));
  }
  FAULTS(run(SUPERVISOR, copy, AREA, END - 300, 1000), LOAD_PAGE_FAULT, END);
  EXPECT(last.a3 & 0xff, original(BYTES - 1));
  EXPECT_BYTES(0, 300, original(BYTES - 300 + at));
  FAULTS(run(SUPERVISOR, copy, END - 200, AREA, 1000), STORE_PAGE_FAULT, END);
  EXPECT(last.a3 & 0xff, original(200));
  EXPECT_BYTES(BYTES - 200, BYTES, original(at - (BYTES - 200)));

  u64 code = new_page(), source = new_page();
  for (u64 value = 1; value < 3; value++) {
    AT(u64, source + 512) = (u64)RET << 32 | LI_A0(value);
    RETURNS(run(SUPERVISOR, copy, code, source, PAGE));
    GIVES(run(SUPERVISOR, code + 512), value);
  }
}

static void copying_down(u64 copy) {
  heat(copy, AREA + PAGE);
  RETURNS(run(SUPERVISOR, copy, AREA + 13, AREA + 10, 9000));
  EXPECT(last.a3, original(10));
  EXPECT_BYTES(13, 9013, original(at - 3));
  for (u64 to = AREA; to <= ALIAS; to += ALIAS - AREA) {
    RETURNS(run(SUPERVISOR, copy, to + 10, AREA + 15, 9000));
    EXPECT_BYTES(10, 9010, original(9010 + at % 5));
  }
  FAULTS(run(SUPERVISOR, copy, AREA + 5000, AREA - 100, 1000), LOAD_PAGE_FAULT, AREA - 1);
  EXPECT_BYTES(5100, 6000, original(at - 5100));
  FAULTS(run(SUPERVISOR, copy, AREA - 100, AREA + 5000, 1000), STORE_PAGE_FAULT, AREA - 1);
  EXPECT_BYTES(0, 900, original(at + 5100));
}

void main(void) {
  use_space(root = new_space());
  for (u64 i = 0; i < COUNT(pages); i++) {
    map(root, AREA + i * PAGE, pages[i] = new_page(), R | W);
    map(root, ALIAS + i * PAGE, pages[i], R | W);
  }
  filling(CODE("mv a3, a0; add a2, a2, a0; 1: sb a1, (a3); addi a3, a3, 1; bne a3, a2, 1b"));
  filling(CODE("mv a3, a0; add a2, a2, a0; 1: addi a3, a3, 1; sb a1, -1(a3); bltu a3, a2, 1b"));
  filling(CODE("mv a3, a0; 1: sb a1, (a3); addi a2, a2, -1; addi a3, a3, 1; bnez a2, 1b"));
  copying_up(CODE("add a2, a2, a1; 1: addi a1, a1, 1; addi a0, a0, 1; lbu a3, -1(a1); sb a3, -1(a0); bne a1, a2, 1b"));
  copying_up(CODE("1: lb a3, (a1); addiw a2, a2, -1; sb a3, (a0); addi a1, a1, 1; addi a0, a0, 1; bgtz a2, 1b"));
  copying_down(CODE("add a0, a0, a2; add a2, a2, a1; 1: addi a2, a2, -1; addi a0, a0, -1; lbu a3, (a2); sb a3, (a0);"
                    "bne a1, a2, 1b"));
}
