#include "guest.h"

void enter(u64 a0, u64 a1, u64 a2, u64 code, u64 mode);
extern char returned[];

struct ending last;
struct reset_state at_reset;
static int wrong;

void put(char byte) {
  while (!(UART(LSR) & HOLDING_EMPTY)) {}
  UART(DATA) = byte;
}

void print(const char *text) {
  while (*text) put(*text++);
}

static void print_in_base(u64 value, u64 base) {
  if (value >= base) print_in_base(value / base, base);
  put("0123456789abcdef"[value % base]);
}

void print_hex(u64 value) {
  print("0x");
  print_in_base(value, 16);
}

void check(int line, u64 actual, u64 expected) {
  print("line ");
  print_in_base(line, 10);
  print(": ");
  print_hex(actual);
  if (actual != expected) {
    wrong++;
    print(" is WRONG, expected ");
    print_hex(expected);
  }
  put('\n');
}

void wait_for(u64 bits) {
  WRITE(mie, bits);
  while (!(READ(mip) & bits)) __asm__ volatile("wfi");
  WRITE(mie, 0);
}

void run_code(u64 mode, u64 code, u64 a0, u64 a1, u64 a2) {
  enter(a0, a1, a2, code, mode);
  // If the mode may not fetch the ecall that is there, the code has returned all the same.
  if (last.epc == (u64)returned && !(last.cause & INTERRUPT(0))) last.cause = RETURNED;
}

static void sleep_forever(void) {
  WRITE(mie, 0);
  for (;;) __asm__ volatile("wfi");
}

static void power_off(void) {
  print(wrong ? "failed\n" : "passed\n");
  POWER = wrong ? 0x13333 : 0x5555;
  sleep_forever();
}

void stray_trap(void) {
  print("WRONG: trap ");
  print_hex(last.cause);
  print(" at ");
  print_hex(last.epc);
  print(" for ");
  print_hex(last.tval);
  put('\n');
  wrong++;
  power_off();
}

__attribute__((weak)) void other_hart(u64 hart) {}

void start(u64 hart) {
  if (hart == 0) at_reset = (struct reset_state){MTIMECMP(0), READ(mip)};
  MTIMECMP(hart) = NEVER;
  if (hart == 0) {
    main();
    power_off();
  }
  other_hart(hart);
  sleep_forever();
}

u64 new_page(void) {
  static u64 next = RAM + (16 << 20);
  return next -= 2 * PAGE;
}

u64 new_space(void) {
  u64 root = new_page();
  *entry_for(root, RAM, 2) = ENTRY(RAM, V | R | W | X | A | D);
  *entry_for(root, FOR_USER(RAM), 2) = ENTRY(RAM, V | R | W | X | U | A | D);
  return root;
}

void use_space(u64 root) {
  WRITE(satp, SATP(root));
  FLUSH();
}

volatile u64 *entry_for(u64 table, u64 address, int level) {
  for (int at = 2;; at--) {
    volatile u64 *entry = (u64 *)table + (address >> (12 + 9 * at) & 511);
    if (at == level) return entry;
    if (!*entry) *entry = ENTRY(new_page(), V);
    table = *entry >> 10 << 12;
  }
}

void map(u64 root, u64 address, u64 physical, u64 flags) {
  *entry_for(root, address, 0) = ENTRY(physical, V | flags);
  FLUSH();
}
