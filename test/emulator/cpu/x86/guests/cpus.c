// Finds the CPUs in the MP table, starts each from real mode, and has them count under a lock.
#include "runtime/guest.h"

enum { ROUNDS = 3000, START = 0x8000 };
void *memcpy(void *, const void *, u32);
extern char trampoline[], trampoline_end[];
volatile u32 next_stack = 0x200000;
static volatile u32 started, finished, woken, lock, total, order, may_count;

__asm__(
  ".code16; trampoline: lgdtl %cs:(2f - trampoline); mov %cr0, %eax; or $1, %al; mov %eax, %cr0; ljmpl $8, $1f;"
  "2: .word 0x7f; .long gdt; trampoline_end:"
  ".code32; 1: mov $0x10, %eax; mov %eax, %ds; mov %eax, %es; mov %eax, %ss; mov next_stack, %esp; call other_cpu");

static u32 own_bit(void) { return BIT(APIC(APIC_ID) >> 24); }

static void count(void) {
  for (u32 i = 0; i < ROUNDS; i++) {
    while (LOCKED && __sync_lock_test_and_set(&lock, 1)) {}
    u32 before = total;
    order = order * 31 + own_bit();
    total = before + 1;
    __sync_lock_release(&lock);
  }
  __sync_fetch_and_or(&finished, own_bit());
}

// As a scheduler with nothing to run, whose lock records who took it last.
static void look_for_work(void) {
#ifdef IDLE
  for (;;) {
    ASM("cli");
    while (__sync_lock_test_and_set(&lock, 1)) {}
    order = own_bit();
    __sync_lock_release(&lock);
    ASM("sti");
  }
#endif
}

static int note_wake(struct frame *frame) {
  __sync_fetch_and_or(&woken, frame->vector == 0x60 ? own_bit() : BIT(31));
  APIC(EOI) = 0;
  return 1;
}

void other_cpu(void) {
  load_tables();
  APIC(SVR) = 0x1ff;
  __sync_fetch_and_or(&started, own_bit());
  while (!may_count) ASM("pause");
  count();
  look_for_work();
  for (;;) ASM("sti; hlt");
}

static u8 sum(u32 address, u32 length) {
  u8 bytes = 0;
  while (length--) bytes += AT(u8, address++);
  return bytes;
}

static u32 listed_cpus(void) {
  u32 pointer = 0xf0000, cpus = 0;
  while (AT(u32, pointer) != 0x5f504d5f || sum(pointer, 16)) pointer += 16;
  u32 table = AT(u32, pointer + 4), end = table + AT(u16, table + 4);
  EXPECT(AT(u32, table), 0x504d4350), EXPECT(sum(table, end - table), 0), EXPECT(AT(u32, table + 36), 0xfee00000);
  for (u32 entry = table + 44; entry < end; entry += AT(u8, entry) ? 8 : 20) {
    if (AT(u8, entry) == 0 && AT(u8, entry + 3) & 1) cpus |= BIT(AT(u8, entry + 1));
    if (AT(u8, entry) == 2) EXPECT(AT(u32, entry + 4), 0xfec00000);
  }
  return cpus;
}

void main(void) {
  u32 all = BIT(CPUS) - 1;
  EXPECT(listed_cpus(), all);
  memcpy((void *)START, trampoline, trampoline_end - trampoline);
  on_trap = note_wake;
  for (u32 cpu = 1; cpu < CPUS; cpu++, next_stack += 4096) {
    u32 commands[] = {0xc500, 0x8500, 0x600 | START >> 12, 0x600 | START >> 12};
    for (int i = 0; i < 4; i++) APIC(DESTINATION) = cpu << 24, APIC(COMMAND) = commands[i];
    while (!(started & BIT(cpu))) {}
  }
  may_count = 1;
  count();
  look_for_work();
  while (finished != all) ASM("pause");
  EXPECT(total, CPUS * ROUNDS);
  if (!LOCKED) EXPECT(order, order);

  APIC(DESTINATION) = 1 << 24, APIC(COMMAND) = 0x60;
  while (!woken) {}
  EXPECT(woken, 2);
  APIC(COMMAND) = TO_OTHERS | 0x60;
  while (woken != all - 1) {}
}
