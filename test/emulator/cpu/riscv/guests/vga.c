// The VGA as a PCI card that no firmware has set up.
#include "runtime/guest.h"

#define CONFIG(offset) AT(u32, 0x30008000 + (offset))
#define PORT(number) AT(u8, 0x3000000 + (number))
#define DISPI(index) AT(u16, REGISTERS + 0x500 + 2 * (index))
enum { BUFFER = 0x40000000, MOVED = 0x42000000, REGISTERS = 0x41000000 };

static void ask_for_picture(void) {
  print("? picture\n");
  while (!(UART(LSR) & 1)) {}
  (void)UART(0);
}

static void set(u32 port, u8 index, u8 value) { PORT(port) = index, PORT(port + 1) = value; }

void main(void) {
  EXPECT(CONFIG(0), 0x11111234);
  CONFIG(0x10) = CONFIG(0x18) = -1;
  EXPECT(CONFIG(0x10), 0xff000008), EXPECT(CONFIG(0x18), 0xfffff000);
  CONFIG(0x10) = BUFFER, CONFIG(0x18) = REGISTERS, CONFIG(4) = 3;
  // The card starts as a monochrome one.
  EXPECT(PORT(0x3d5), 0xff), EXPECT(PORT(0x3b5), 0);

  // These are the registers of mode 13h that decide the picture.
  PORT(0x3c2) = 0x63;
  set(0x3c4, 4, 0xe), set(0x3ce, 5, 0x40), set(0x3ce, 6, 5);
  set(0x3d4, 1, 79), set(0x3d4, 7, 0x12), set(0x3d4, 9, 0x41), set(0x3d4, 0x12, 0x8f), set(0x3d4, 0x13, 40), set(0x3d4, 0x17, 0xa3);
  AT(u8, REGISTERS + 0x400) = 0x20;
  PORT(0x3c8) = 0;
  for (int i = 0; i < 768; i++) PORT(0x3c9) = i * i / 64 & 63;
  for (int i = 0; i < 320 * 200; i++) AT(u8, BUFFER + i) = i % 320 ^ i / 320;
  ask_for_picture();

  // The memory goes with its BAR.
  CONFIG(0x10) = MOVED;
  EXPECT(AT(u8, MOVED + 7), 7), EXPECT(AT(u8, BUFFER + 7), 0xff);
  DISPI(1) = 96, DISPI(2) = 64, DISPI(3) = 32, DISPI(4) = 0x41;
  AT(u16, 0x30001ce) = 1;
  EXPECT(AT(u16, 0x30001d0), 96), EXPECT(AT(u8, MOVED + 7), 0);
  for (u64 i = 0; i < 96 * 32; i++) AT(u64, MOVED + 8 * i) = i * 0x0001020300030201;
  ask_for_picture();
}
