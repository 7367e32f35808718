// Each word of the second disk, which has 32 sectors, holds its own offset.
#include "runtime/guest.h"

enum { READY = 0x50, WANTS_DATA = 0x58, FAILED = 0x41 };
static u32 buffer[4 * 128];

static void command(u8 code, u32 sector, u8 count) {
  outb(0x1f6, 0xf0), outb(0x1f2, count), outb(0x1f3, sector), outb(0x1f4, sector >> 8), outb(0x1f5, 0), outb(0x1f7, code);
}

static u8 interrupted(void) {
  EXPECT(await_interrupt(), 0x2e);
  APIC(EOI) = 0;
  return inb(0x1f7);
}

static u8 polled(void) {
  while (inb(0x3f6) & 0x80) {}
  return inb(0x1f7);
}

static void read_words(void *to, u32 count) { ASM("rep insl" : "+D"(to), "+c"(count) : "d"(0x1f0) : "memory"); }
static void write_halves(void *from, u32 count) { ASM("rep outsw" : "+S"(from), "+c"(count) : "d"(0x1f0) : "memory"); }

#ifdef TIMED
// On QEMU these depend on how soon the host serves the disk.
static void latency(void) {
  static u32 early[256];
  // A driver that does not wait for the second sector does not get it.
  command(0x20, 6, 2);
  EXPECT(interrupted(), WANTS_DATA);
  read_words(early, 256);
  EXPECT(early[127], 7 * 512 - 4), EXPECT(early[128], 0), EXPECT(inb(0x3f6), 0x80 | READY);
  EXPECT(interrupted(), WANTS_DATA);
  read_words(early, 128);
  EXPECT(early[0], 7 * 512);

  // The handler does not overtake a driver that has interrupts on.
  outb(0x1f2, 1);
  RETURNS(run(0, CODE("sti; mov $0x1f7, %%dx; out %%al, %%dx; 1: loop 1b; cli"), 0x20, 0, 10000));
  EXPECT(interrupted(), WANTS_DATA);
  read_words(early, 128);
  EXPECT(early[0], 8 * 512);
}
#endif

void main(void) {
  route(14, 0x2e, 0);
  outb(0x3f6, 0);
  command(0xec, 0, 0);
  EXPECT(interrupted(), WANTS_DATA);
  read_words(buffer, 128);
  EXPECT(buffer[30], 32), EXPECT(polled(), READY);

  command(0x20, 3, 2);
  for (int i = 0; i < 2; i++) EXPECT(interrupted(), WANTS_DATA), read_words(buffer + 128 * i, 128);
  EXPECT(buffer[1], 3 * 512 + 4), EXPECT(buffer[255], 5 * 512 - 4), EXPECT(polled(), READY);
  // The registers count the sectors that are left, and name the next one.
  EXPECT(inb(0x1f2), 0), EXPECT(inb(0x1f3), 5);
  command(0x20, 3, 2);
  for (int i = 0; i < 2; i++) {
    EXPECT(interrupted(), WANTS_DATA), EXPECT(inb(0x1f2), 1 - i), EXPECT(inb(0x1f3), 4 + i);
    read_words(buffer + 128 * i, 128);
  }
#ifdef TIMED
  latency();
#endif

  command(0x30, 10, 2);
  EXPECT(polled(), WANTS_DATA);
  for (int i = 0; i < 2; i++) write_halves(buffer + 128 * i, 256), EXPECT(interrupted(), i ? READY : WANTS_DATA);

  // Several sectors for one interrupt, into a buffer that crosses pages.
  command(0xc6, 0, 4);
  EXPECT(interrupted(), READY);
  command(0xc4, 9, 4);
  EXPECT(interrupted(), WANTS_DATA);
  read_words((void *)0x200ffe, 512);
  EXPECT(AT(u32, 0x200ffe), 9 * 512), EXPECT(AT(u32, 0x200ffe + 512), 3 * 512), EXPECT(polled(), READY);
  command(0xc5, 20, 2);
  EXPECT(polled(), WANTS_DATA);
  write_halves(buffer, 512);
  EXPECT(interrupted(), READY);

  command(0x20, 32, 1);
  EXPECT(interrupted(), FAILED), EXPECT(inb(0x1f1), 4);
  command(0x01, 0, 1);
  EXPECT(interrupted(), FAILED);

  // A read replaces code that has run.
  u32 code = 0x300000;
  AT(u32, code) = 0xffcd4040;  // inc %eax twice
  GIVES(run(0, code), 2);
  buffer[0] = 0xffcd4848;  // dec %eax twice
  outb(0x3f6, 2);
  command(0x30, 31, 1), polled(), write_halves(buffer, 256), polled();
  command(0x20, 31, 1), polled(), read_words((void *)code, 128);
  GIVES(run(0, code), -2);
  EXPECT(pending_interrupt(), RETURNED);
}
