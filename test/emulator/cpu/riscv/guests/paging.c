// Sv39: sizes of page, permissions, accessed and dirty bits, bad entries and addresses, and changing the tables.
#include "runtime/guest.h"

#define HERE 0x1234567000ul
#define THERE 0x5000ul
#define MEGA (2ul << 20)
#define GIGA (1ul << 30)

static u64 root;

static void run_as(u64 mode, u64 code, u64 a0, u64 a1) {
  run(mode, mode == USER ? FOR_USER(code) : code, a0, a1);
}

static u64 page_with(u64 value) {
  u64 page = new_page();
  AT(u64, page) = value;
  return page;
}

static void expect_unmapped(u64 address) {
  FAULTS(run(SUPERVISOR, LOAD, address), LOAD_PAGE_FAULT, address);
  FAULTS(run(SUPERVISOR, STORE, address), STORE_PAGE_FAULT, address);
  FAULTS(run(SUPERVISOR, CODE("jr a0"), address), FETCH_PAGE_FAULT, address);
  EXPECT(last.epc, address);
}

// The tables are flushed only when they change: a change of mode, SUM or MXR takes effect at once.
static void permissions(void) {
  u64 page = page_with(RET);
  for (u64 flags = R; flags < 2 * U; flags += R) {
    map(root, HERE, page, flags);
    for (int setting = 7; setting >= 0; setting--) {
      u64 mode = setting & 1, sum = setting & 2, mxr = setting & 4;
      WRITE(sstatus, (sum ? SUM : 0) | (mxr ? MXR : 0));
      int is_own = (flags & (R | W)) != W && !(flags & U) == (mode == SUPERVISOR);
      int is_open = is_own || ((flags & (R | W)) != W && mode == SUPERVISOR && sum);
      u64 expected = (is_open && (flags & R || (mxr && flags & X)) ? RETURNED : LOAD_PAGE_FAULT) << 16 |
                     (is_open && flags & W ? RETURNED : STORE_PAGE_FAULT) << 8 |
                     (is_own && flags & X ? RETURNED : FETCH_PAGE_FAULT);
      u64 codes[] = {LOAD, STORE, CODE("jr a0")}, causes = flags << 8 | setting;
      for (int i = 0; i < 3; i++) {
        run_as(mode, codes[i], HERE, RET);
        causes = causes << 8 | last.cause;
      }
      EXPECT(causes, (flags << 8 | setting) << 24 | expected);
    }
  }
  map(root, HERE, page, R);
  FAULTS(run(SUPERVISOR, CODE("amoor.d a0, a1, (a0)"), HERE), STORE_PAGE_FAULT, HERE);
  GIVES(run(SUPERVISOR, CODE("lr.d a0, (a0)"), HERE), RET);

  map(root, HERE, page, R | U);
  FAULTS(run(SUPERVISOR, CODE("csrs sstatus, a1; ld a2, (a0); csrc sstatus, a1; ld a3, 8(a0)"), HERE, SUM),
         LOAD_PAGE_FAULT, HERE + 8);
  EXPECT(last.a2, RET);
}

static void large_pages(void) {
  u64 physical = RAM + 16 * MEGA, address = 5 * GIGA + 3 * MEGA;
  AT(u64, physical + MEGA - 8) = 11;
  AT(u32, physical + 0x54320) = LI_A0(12);
  AT(u32, physical + 0x54324) = RET;
  *entry_for(root, address, 1) = ENTRY(physical, V | R | W | X);
  *entry_for(root, 7 * GIGA, 2) = ENTRY(RAM, V | R | X);
  FLUSH();
  GIVES(run(SUPERVISOR, LOAD, address + MEGA - 8), 11);
  GIVES(run(SUPERVISOR, address + 0x54320), 12);
  RETURNS(run(SUPERVISOR, STORE, address + 0x123458, 13));
  EXPECT(AT(u64, physical + 0x123458), 13);
  EXPECT(*entry_for(root, address, 1) & (A | D), A | D);
  expect_unmapped(address + MEGA);
  GIVES(run(SUPERVISOR, LOAD, 7 * GIGA + 16 * MEGA + 0x123458), 13);
  GIVES(run(SUPERVISOR, 7 * GIGA + 16 * MEGA + 0x54320), 12);
  FAULTS(run(SUPERVISOR, LOAD, 8 * GIGA - 8), LOAD_DENIED, 8 * GIGA - 8);

  // A large page must start at a multiple of its size.
  *entry_for(root, address, 1) = ENTRY(physical + PAGE, V | R | W | X);
  *entry_for(root, 7 * GIGA, 2) = ENTRY(RAM + MEGA, V | R | W | X);
  FLUSH();
  expect_unmapped(address + 0x54320);
  expect_unmapped(7 * GIGA);

  // Split into small pages.
  *entry_for(root, address, 1) = 0;
  map(root, address + 0x123000, page_with(14), R);
  GIVES(run(SUPERVISOR, LOAD, address + 0x123000), 14);
  expect_unmapped(address + MEGA - 8);
}

static void accessed_and_dirty(void) {
  u64 page = page_with(RET), software = 0x300;
  volatile u64 *entry = entry_for(root, HERE, 0);
  for (int again = 0; again < 2; again++) {
    map(root, HERE, page, R | W | X | software);
    RETURNS(run(SUPERVISOR, LOAD, HERE));
    EXPECT(*entry, ENTRY(page, V | R | W | X | A | software));
    RETURNS(run(SUPERVISOR, STORE, HERE + 8));
    EXPECT(*entry, ENTRY(page, V | R | W | X | A | D | software));
    map(root, HERE, page, R | W | X);
    RETURNS(run(SUPERVISOR, HERE));
    EXPECT(*entry & (A | D), A);
    RETURNS(run(SUPERVISOR, CODE("amoadd.w zero, a0, (a0)"), HERE + 8));
    EXPECT(*entry & (A | D), A | D);
  }
  map(root, HERE, page, R);
  TRAPS(run(SUPERVISOR, STORE, HERE), STORE_PAGE_FAULT);
  EXPECT(*entry & D, 0);
  EXPECT((*entry_for(root, HERE, 1) | *entry_for(root, HERE, 2)) & (A | D), 0);
}

static void bad_entries(void) {
  u64 page = page_with(RET);
  expect_unmapped(0);
  expect_unmapped(100 * GIGA);
  *entry_for(root, HERE, 0) = ENTRY(page, R | W | X | A | D);
  FLUSH();
  expect_unmapped(HERE);
  // The last level cannot point to another table.
  map(root, HERE, page, 0);
  expect_unmapped(HERE);
  map(root, HERE, page, R | W | X | BIT(63));
  expect_unmapped(HERE);

  u64 missing[] = {NOWHERE, BIT(32) + page, BIT(50) + page};
  for (u64 i = 0; i < COUNT(missing); i++) {
    map(root, HERE, missing[i], R | W | X);
    FAULTS(run(SUPERVISOR, LOAD, HERE), LOAD_DENIED, HERE);
    FAULTS(run(SUPERVISOR, STORE, HERE), STORE_DENIED, HERE);
    FAULTS(run(SUPERVISOR, HERE), FETCH_DENIED, HERE);
  }
}

static void wide_addresses(void) {
  u64 addresses[] = {THERE, BIT(32) + THERE, BIT(37) + THERE, BIT(38) - PAGE, -BIT(38), -BIT(38) + THERE, -PAGE};
  for (u64 i = 0; i < COUNT(addresses); i++) map(root, addresses[i], page_with((u64)RET << 32 | LI_A0(i)), R | W | X);
  for (u64 i = 0; i < COUNT(addresses); i++) {
    GIVES(run(SUPERVISOR, CODE("lwu a0, (a0)"), addresses[i]), LI_A0(i));
    GIVES(run(SUPERVISOR, CODE("jr a0"), addresses[i]), i);
    // Bits 63 to 39 must equal bit 38.
    expect_unmapped(addresses[i] ^ BIT(39));
    expect_unmapped(addresses[i] ^ BIT(63));
    expect_unmapped(addresses[i] ^ -BIT(39));
  }
}

static void one_page_at_two_addresses(void) {
  u64 page = new_page();
  map(root, HERE, page, R | W | X);
  map(root, THERE, page, R | W | X);
  GIVES(run(SUPERVISOR, CODE("ld t0, (a1); sd a2, (a0); ld a0, (a1)"), HERE + 64, THERE + 64, 21), 21);
  AT(u64, page) = (u64)RET << 32 | 0x00000517; // auipc a0, 0
  GIVES(run(SUPERVISOR, HERE), HERE);
  GIVES(run(SUPERVISOR, THERE), THERE);
  GIVES(run(MACHINE, page), page);
}

static void changing_tables(void) {
  u64 other = new_space(), first = page_with(1), second = page_with(2);
  map(root, HERE, first, R | W);
  map(other, HERE, second, R);
  u64 switch_and_load = CODE("ld a2, (a0); csrw satp, a1; sfence.vma; ld a0, (a0)");
  GIVES(run(SUPERVISOR, switch_and_load, HERE, SATP(other)), 2);
  TRAPS(run(SUPERVISOR, STORE, HERE), STORE_PAGE_FAULT);
  // Edited while it is not in use.
  *entry_for(root, HERE, 0) = ENTRY(page_with(3), V | R);
  GIVES(run(SUPERVISOR, switch_and_load, HERE, SATP(root)), 3);
  FAULTS(run(SUPERVISOR, switch_and_load, HERE, 0), LOAD_DENIED, HERE);
  use_space(root);

  u64 edit_and_load = CODE("ld a3, (a0); sd a2, (a1); sfence.vma a0; ld a0, (a0)");
  GIVES(run(SUPERVISOR, edit_and_load, HERE, entry_for(root, HERE, 0), ENTRY(first, V | R)), 1);
  EXPECT(last.a3, 3);
  // Through another mapping of the table, and one level up.
  map(root, THERE, (u64)entry_for(root, HERE, 1), R | W);
  u64 alias = THERE + (u64)entry_for(root, HERE, 1) % PAGE;
  GIVES(run(SUPERVISOR, CODE("ld a3, (a0); amoswap.d zero, a2, (a1); sfence.vma; ld a0, (a0)"), HERE, alias,
            *entry_for(other, HERE, 1)), 2);
  TRAPS(run(SUPERVISOR, CODE("ld a3, (a0); sb zero, (a1); sfence.vma; ld a0, (a0)"), HERE, alias), LOAD_PAGE_FAULT);
  *entry_for(root, HERE, 1) = 0;

  // The code that switches tables goes on in the new one.
  u64 code = CODE("csrw satp, a0; sfence.vma; li a0, 0"), spaces[] = {root, other};
  for (int i = 0; i < 2; i++) {
    u64 page = new_page();
    for (int at = 0; at < 16; at += 4) AT(u32, page + at) = at == 8 ? LI_A0(30 + i) : AT(u32, code + at);
    map(spaces[i], THERE, page, X);
  }
  GIVES(run(SUPERVISOR, THERE, SATP(root)), 30);
  GIVES(run(SUPERVISOR, THERE, SATP(other)), 31);
  GIVES(run(SUPERVISOR, THERE, SATP(root)), 30);
}

// More tables and pages than a TLB would keep.
static void many_spaces(void) {
  u64 spaces[80], sum = 0;
  for (u64 i = 0; i < COUNT(spaces); i++) map(spaces[i] = new_space(), HERE, page_with(i), R);
  for (u64 i = 0; i < 3 * COUNT(spaces); i++) {
    use_space(spaces[i * 7 % COUNT(spaces)]);
    run(SUPERVISOR, LOAD, HERE);
    sum += last.a0 == i * 7 % COUNT(spaces);
  }
  EXPECT(sum, 3 * COUNT(spaces));

  use_space(root);
  u64 pages[] = {page_with(1), page_with(0x10000), page_with(0x100000000)};
  for (u64 i = 0; i < 6000; i++) *entry_for(root, 9 * GIGA + i * PAGE, 0) = ENTRY(pages[i % 3], V | R);
  FLUSH();
  u64 add_up = CODE("1: ld t0, (a1); add a0, a0, t0; lui t0, 1; add a1, a1, t0; addi a2, a2, -1; bnez a2, 1b");
  for (int again = 0; again < 2; again++) GIVES(run(SUPERVISOR, add_up, 0, 9 * GIGA, 6000), 2000 * 0x100010001);
}

static void machine_mode_borrows_a_mode(void) {
  u64 page = page_with(41), load = CODE("csrs mstatus, a1; ld a0, (a0)"), store = CODE("csrs mstatus, a1; sd a2, (a0)");
  map(root, HERE, page, R | W);
  map(root, THERE, page, R | U);
  TRAPS(run(MACHINE, LOAD, HERE), LOAD_DENIED);
  GIVES(run(MACHINE, load, HERE, MPRV | MPP(SUPERVISOR)), 41);
  RETURNS(run(MACHINE, store, HERE, MPRV | MPP(SUPERVISOR), 42));
  GIVES(run(MACHINE, load, THERE, MPRV | MPP(USER)), 42);
  FAULTS(run(MACHINE, store, THERE, MPRV | MPP(USER)), STORE_PAGE_FAULT, THERE);
  FAULTS(run(MACHINE, load, HERE, MPRV | MPP(USER)), LOAD_PAGE_FAULT, HERE);
  FAULTS(run(MACHINE, load, THERE, MPRV | MPP(SUPERVISOR)), LOAD_PAGE_FAULT, THERE);
  GIVES(run(MACHINE, load, THERE, MPRV | MPP(SUPERVISOR) | SUM), 42);
  TRAPS(run(MACHINE, load, HERE, MPRV | MPP(MACHINE)), LOAD_DENIED);
}

void main(void) {
  use_space(root = new_space());
  permissions();
  large_pages();
  accessed_and_dirty();
  bad_entries();
  wide_addresses();
  one_page_at_two_addresses();
  changing_tables();
  many_spaces();
  machine_mode_borrows_a_mode();

  map(root, HERE, UART_BASE, R | W);
  RETURNS(run(SUPERVISOR, CODE("sb a1, (a0); sb a2, (a0)"), HERE, '!', '\n'));
}
