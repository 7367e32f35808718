// Code that changes. xv6 never runs fence.i, so it is used here only where code changes the run that it is in.
#include "runtime/guest.h"

static u64 function_giving(u64 value) {
  u64 page = new_page();
  AT(u64, page) = (u64)RET << 32 | LI_A0(value);
  return page;
}

static void each_kind_of_store(void) {
  u64 code = function_giving(1);
  GIVES(run(USER, code), 1);
  AT(u32, code) = LI_A0(2);
  GIVES(run(USER, code), 2);
  AT(u16, code + 2) = LI_A0(3) >> 16;
  GIVES(run(USER, code), 3);
  AT(u8, code + 3) = 1;
  GIVES(run(USER, code), 0x13);
  __atomic_fetch_add((u32 *)code, 1 << 20, __ATOMIC_SEQ_CST);
  GIVES(run(USER, code), 0x14);
  run(USER, CODE("1: lr.w t0, (a0); sc.w t0, a1, (a0); bnez t0, 1b"), code, LI_A0(5));
  GIVES(run(USER, code), 5);
  // This store starts in the page before.
  run(USER, STORE, code - 4, (u64)LI_A0(6) << 32);
  GIVES(run(USER, code), 6);
  // One instruction becomes two: c.li a0, 7 and c.addi a0, 1.
  AT(u32, code) = 0x0505451d;
  GIVES(run(USER, code), 8);
  GIVES(run(USER, code + 2, 20), 21);
  AT(u32, code) = 0;
  TRAPS(run(USER, code), ILLEGAL);
  AT(u32, code) = LI_A0(1);
  GIVES(run(USER, code), 1);
}

static void its_own_instructions(void) {
  u64 next = CODE("lla t0, 1f; sw a1, (t0); fence.i; 1: li a0, 0");
  for (u64 value = 1; value < 4; value++) GIVES(run(USER, next, 0, LI_A0(value)), value);
  // Each time round, the loop adds one more.
  u64 loop = CODE("lla t0, 1f; lui t1, 0x100; 1: addi a0, a0, 0; lw t2, (t0); add t2, t2, t1; sw t2, (t0); fence.i;"
                  "addi a1, a1, -1; bnez a1, 1b");
  GIVES(run(USER, loop, 0, 200), 199 * 200 / 2);
  // A function changes the place that it returns to.
  u64 caller = CODE("mv t1, ra; jal 1f; li a0, 0; jr t1; 1: sw a1, (ra)");
  for (u64 value = 1; value < 4; value++) GIVES(run(USER, caller, 0, LI_A0(value)), value);
}

static void data_beside_code(void) {
  u64 code = CODE("lla t0, 2f; 1: lw a0, (t0); addi a0, a0, 3; sw a0, (t0); addi a1, a1, -1; bnez a1, 1b; ret; 2: .word 0");
  GIVES(run(USER, code, 0, 5000), 15000);
}

static void through_another_address(void) {
  u64 root = new_space(), page = new_page(), write_and_run = CODE("sd a2, (a1); jr a0");
  map(root, PAGE, page, X);
  map(root, 9 * PAGE, page, R | W);
  use_space(root);
  for (u64 value = 1; value < 4; value++)
    GIVES(run(SUPERVISOR, write_and_run, PAGE, 9 * PAGE, (u64)RET << 32 | LI_A0(value)), value);

  // Two pages hold the same code, and one of them changes.
  u64 first = function_giving(9), second = function_giving(9);
  GIVES(run(SUPERVISOR, first), 9);
  GIVES(run(SUPERVISOR, second), 9);
  AT(u32, first) = LI_A0(10);
  GIVES(run(SUPERVISOR, second), 9);
  GIVES(run(SUPERVISOR, first), 10);
}

// More pieces of code than a cache of translations would keep.
static void many_functions(void) {
  u64 area = RAM + (32 << 20), right = 0;
  for (u64 i = 0; i < 5000; i++) {
    u64 code = area + i % 2500 * 12;
    AT(u32, code) = LI_A0(i / 100);
    AT(u32, code + 4) = ADDI_A0(i % 100);
    AT(u32, code + 8) = RET;
    right += ((u64(*)(void))code)() == i / 100 + i % 100;
  }
  EXPECT(right, 5000);
}

void main(void) {
  each_kind_of_store();
  its_own_instructions();
  data_beside_code();
  through_another_address();
  many_functions();
}
