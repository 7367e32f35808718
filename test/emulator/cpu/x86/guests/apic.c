#include "runtime/guest.h"

static void priorities(void) {
  APIC(COMMAND) = TO_SELF | 0x41;
  APIC(COMMAND) = TO_SELF | 0x62;
  EXPECT(APIC(IRR + 0x20), BIT(1)), EXPECT(APIC(IRR + 0x30), BIT(2));
  APIC(TPR) = 0x60;
  EXPECT(pending_interrupt(), RETURNED);
  APIC(TPR) = 0;
  EXPECT(pending_interrupt(), 0x62);
  EXPECT(APIC(ISR + 0x30), BIT(2)), EXPECT(APIC(PPR), 0x60);
  EXPECT(pending_interrupt(), RETURNED);
  APIC(EOI) = 0;

  // No interrupt comes just after sti.
  RETURNS(run(0, CODE("sti; cli")));
  u32 code = CODE("sti; inc %%eax; inc %%eax");
  TRAPS(run(0, code), 0x41);
  EXPECT(last.eip, code + 2);
  APIC(EOI) = 0;

  APIC(LDR) = 4 << 24;
  APIC(DESTINATION) = 3 << 24, APIC(COMMAND) = LOGICAL | 0x50;
  APIC(DESTINATION) = 6 << 24, APIC(COMMAND) = LOGICAL | 0x43;
  code = CODE("push $0x200; popf; nop");
  TRAPS(run(0, code), 0x43);
  EXPECT(last.eip, code + 6);
  APIC(EOI) = 0;
  APIC(DESTINATION) = 0;
  TRAPS(run(0, CODE("movl $0x400, 0xfee00300; 1: jmp 1b")), NMI);
}

static void timer(void) {
  APIC(DIVISOR) = 0xb, APIC(TIMER) = 0x30, APIC(INITIAL_COUNT) = 100000;
  EXPECT(await_interrupt(), 0x30), EXPECT(APIC(CURRENT_COUNT), 0);
  APIC(EOI) = 0;
  APIC(DIVISOR) = 3, APIC(TIMER) = PERIODIC | 0x31, APIC(INITIAL_COUNT) = 20000;
  for (int i = 0; i < 3; i++) {
    next.eflags = IF;
    TRAPS(run(3, CODE("1: jmp 1b")), 0x31);
    APIC(EOI) = 0;
  }
  APIC(TIMER) = MASKED, APIC(INITIAL_COUNT) = -1;
  if (pending_interrupt() != RETURNED) APIC(EOI) = 0;
  u32 count = APIC(CURRENT_COUNT);
  while (APIC(CURRENT_COUNT) == count) {}
  EXPECT(APIC(CURRENT_COUNT) < count, 1);
}

// The keyboard controller holds its line up for as long as it has a byte.
static void raise_line(void) {
  outb(0x64, 0xd2);
  outb(0x60, 0);
}

static void io_apic(void) {
  AT(u32, 0xfec00000) = 1;
  EXPECT(AT(u32, 0xfec00010), 0x170020);
  route(1, MASKED | 0x51, 0);
  raise_line();
  route(1, 0x51, 0);
  EXPECT(pending_interrupt(), RETURNED);
  inb(0x60);
  raise_line();
  EXPECT(await_interrupt(), 0x51);
  APIC(EOI) = 0;
  EXPECT(pending_interrupt(), RETURNED);
  inb(0x60);

  route(1, LEVEL | 0x52, 0);
  raise_line();
  EXPECT(await_interrupt(), 0x52), EXPECT(AT(u32, 0xfec00010), LEVEL | BIT(14) | 0x52);
  APIC(EOI) = 0;
  EXPECT(await_interrupt(), 0x52);
  inb(0x60);
  APIC(EOI) = 0;
  EXPECT(pending_interrupt(), RETURNED);

  // The PIT is on pin 2.
  route(2, 0x53, 0);
  outb(0x43, 0x34), outb(0x40, 0), outb(0x40, 4);
  EXPECT(await_interrupt(), 0x53);
}

void main(void) {
  EXPECT(APIC(APIC_ID), 0), EXPECT(APIC(0x30), 0x50014), EXPECT(APIC(SVR), 0x1ff), EXPECT(APIC(LINT0), 0x8700);
  priorities();
  timer();
  io_apic();
}
