// Data and instructions that lie across two pages, which are not next to each other in RAM.
#include "runtime/guest.h"

#define EDGE 0x200000ul

static u64 root, low, high;

static void data(void) {
  u64 value = 0x8887868584838281;
  for (u64 before = 1; before < 8; before++) {
    AT(u64, low + PAGE - 8) = AT(u64, high) = 0;
    RETURNS(run(SUPERVISOR, STORE, EDGE - before, value));
    EXPECT(AT(u64, low + PAGE - 8), value << (64 - 8 * before));
    EXPECT(AT(u64, high), value >> 8 * before);
    GIVES(run(SUPERVISOR, LOAD, EDGE - before), value);
  }
  EXPECT(*entry_for(root, EDGE - 1, 0) & *entry_for(root, EDGE, 0) & (A | D), A | D);
  GIVES(run(SUPERVISOR, CODE("lh a0, -1(a0)"), EDGE), 0xffffffffffff8887);
  GIVES(run(SUPERVISOR, CODE("lwu a0, -3(a0)"), EDGE), 0x88878685);
  GIVES(run(SUPERVISOR, CODE("sw a1, -2(a0); sh a2, -1(a0); lw a0, -2(a0)"), EDGE, 0x91929394, 0x1122),
        0xffffffff91112294);

  map(root, EDGE, high, R);
  u64 kept = AT(u64, high);
  FAULTS(run(SUPERVISOR, STORE, EDGE - 3, 0), STORE_PAGE_FAULT, EDGE);
  EXPECT(AT(u64, high), kept);
  map(root, EDGE, high, X);
  FAULTS(run(SUPERVISOR, LOAD, EDGE - 3), LOAD_PAGE_FAULT, EDGE);
  EXPECT(last.a0, EDGE - 3);

  // Of neighbouring accesses, those before the fault happen, and the others do not.
  u64 stores = CODE("sd a1, -16(a0); sd a1, -8(a0); li a3, 1; sd a1, (a0); li a3, 2; sd a1, -24(a0)");
  FAULTS(run(SUPERVISOR, stores, EDGE, 5), STORE_PAGE_FAULT, EDGE);
  EXPECT(last.epc, stores + 12);
  EXPECT(last.a3, 1);
  EXPECT(AT(u64, low + PAGE - 16) + AT(u64, low + PAGE - 8), 10);
  EXPECT(AT(u64, low + PAGE - 24), 0);

  map(root, EDGE, high, R | W);
  map(root, EDGE - PAGE, low, X);
  FAULTS(run(SUPERVISOR, LOAD, EDGE - 3), LOAD_PAGE_FAULT, EDGE - 3);
  FAULTS(run(SUPERVISOR, STORE, EDGE - 3), STORE_PAGE_FAULT, EDGE - 3);
}

// The upper half of "addi a0, a0, amount", and a return.
static void write_rest(u64 page, int amount) {
  AT(u16, page) = ADDI_A0(amount) >> 16;
  AT(u16, page + 2) = 0x8082;
}

static void instructions(void) {
  AT(u16, low + PAGE - 4) = 0x0505; // c.addi a0, 1
  AT(u16, low + PAGE - 2) = ADDI_A0(0) & 0xffff;
  write_rest(high, 10);
  map(root, EDGE, high, X);
  GIVES(run(SUPERVISOR, EDGE - 4), 11);
  GIVES(run(SUPERVISOR, EDGE - 2), 10);
  write_rest(high, 20);
  GIVES(run(SUPERVISOR, EDGE - 4), 21);

  u64 other = new_page();
  write_rest(other, 30);
  map(root, EDGE, other, X);
  GIVES(run(SUPERVISOR, EDGE - 4), 31);

  map(root, EDGE, other, R);
  FAULTS(run(SUPERVISOR, EDGE - 4), FETCH_PAGE_FAULT, EDGE);
  EXPECT(last.epc, EDGE - 2);
  EXPECT(last.a0, 1);

  // A short instruction at the end of a page does not need the next page.
  AT(u16, low + PAGE - 2) = 0x8082;
  GIVES(run(SUPERVISOR, EDGE - 4), 1);
  AT(u16, low + PAGE - 2) = 0x0505;
  FAULTS(run(SUPERVISOR, EDGE - 4), FETCH_PAGE_FAULT, EDGE);
  EXPECT(last.epc, EDGE);
  EXPECT(last.a0, 2);
}

void main(void) {
  use_space(root = new_space());
  map(root, EDGE - PAGE, low = new_page(), R | W);
  map(root, EDGE, high = new_page(), R | W);
  data();
  instructions();
}
