// The 8259s, the PIT, the keyboard controller, the CMOS, the screen and the BIOS's data.
#include "runtime/guest.h"

static void set_up_pics(u8 mode) {
  outb(0x20, 0x11), outb(0x21, 0x20), outb(0x21, 4), outb(0x21, mode), outb(0x21, 0xff);
  outb(0xa0, 0x11), outb(0xa1, 0x28), outb(0xa1, 2), outb(0xa1, mode), outb(0xa1, 0xff);
}

static u8 in_service(u16 pic) {
  outb(pic, 0x0b);
  return inb(pic);
}

static u8 ask_keyboard_controller(u8 command) {
  outb(0x64, command);
  while (!(inb(0x64) & 1)) {}
  return inb(0x60);
}

static void pics(void) {
  set_up_pics(1);
  outb(0x43, 0x34), outb(0x40, 0), outb(0x40, 2);
  outb(0x21, 0xfe);
  EXPECT(await_interrupt(), 0x20), EXPECT(in_service(0x20), 1);

  // A lower priority waits for the end of the interrupt.
  outb(0x21, 0xf9);
  outb(0x64, 0xd2), outb(0x60, 0x1c);
  EXPECT(pending_interrupt(), RETURNED);
  outb(0x20, 0x20);
  EXPECT(await_interrupt(), 0x21), EXPECT(inb(0x60), 0x1c), EXPECT(inb(0x64) & 1, 0);
  outb(0x20, 0x61);

  // The disk is on the second one.
  outb(0xa1, 0xbf);
  outb(0x3f6, 0), outb(0x1f6, 0xf0), outb(0x1f7, 0xec);
  EXPECT(await_interrupt(), 0x2e), EXPECT(in_service(0x20), 4), EXPECT(in_service(0xa0), 0x40);

  set_up_pics(3);
  outb(0x21, 0xfe);
  EXPECT(await_interrupt(), 0x20), EXPECT(in_service(0x20), 0), EXPECT(await_interrupt(), 0x20);
  // No tick may reach the CPU just before the pin is masked: QEMU would still take it, with no vector.
  outb(0x21, 0xff);
  APIC(LINT0) = MASKED;
  outb(0x21, 0xfe);
  outb(0x20, 0x0a);
  while (!(inb(0x20) & 1)) {}
  EXPECT(pending_interrupt(), RETURNED);
}

static void pit(void) {
  outb(0x61, 1);
  outb(0x43, 0xb0), outb(0x42, 0), outb(0x42, 8);
  while (!(inb(0x61) & 0x20)) {}
  outb(0x43, 0xe8);
  EXPECT(inb(0x42), 0xb0);
  outb(0x43, 0x34), outb(0x40, 100), outb(0x40, 0), outb(0x43, 0);
  u8 low = inb(0x40);
  EXPECT(low >= 1 && low <= 100, 1), EXPECT(inb(0x40), 0);
}

static u8 cmos(u8 index) {
  outb(0x70, index);
  return inb(0x71);
}

void main(void) {
  pics();
  pit();
  EXPECT(ask_keyboard_controller(0xaa), 0x55), EXPECT(ask_keyboard_controller(0x20), 0x61), EXPECT(ask_keyboard_controller(0xd0) & 3, 3);
  outb(0x60, 0xee);
  EXPECT(inb(0x60), 0xee);

  EXPECT(cmos(0x0a) & 0x7f, 0x26), EXPECT(cmos(0x0b), 2), EXPECT(cmos(0x0d), 0x80), EXPECT(cmos(0x32), 0x20);
  EXPECT(cmos(0x15) | cmos(0x16) << 8, 640), EXPECT(cmos(0x30) | cmos(0x31) << 8, 31 * 1024), EXPECT(cmos(0x34) | cmos(0x35) << 8, 256);
  outw(0x70, 0x5a0f);
  EXPECT(cmos(0x0f), 0x5a);
  outw(0x70, 0x060b);
  EXPECT(cmos(0x32), 20);

  outw(0x3d4, 0x070e), outb(0x3d4, 15), outb(0x3d5, 0x42), outb(0x3d4, 14);
  EXPECT(inb(0x3d5), 7), EXPECT(AT(u16, 0xb8000 + 2 * 1999), 0x0720);
  AT(u16, 0xb8002) = 0x0741;
  EXPECT(AT(u8, 0xb8002), 'A');
  EXPECT(AT(u16, 0x400), 0x3f8), EXPECT(AT(u16, 0x40e), 0x9fc0), EXPECT(AT(u16, 0x413), 639);
  AT(u32, 0x10000000) = 1;
  EXPECT(inb(0x2e8), 0xff), EXPECT(AT(u32, 0x10000000), 0);
}
