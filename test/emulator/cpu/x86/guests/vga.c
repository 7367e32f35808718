// The VGA's registers, its paths to video memory, and a picture in each kind of mode.
#include "runtime/bios.h"
#include "runtime/host.h"

enum { ATTRIBUTE = 0x3c0, SEQUENCER = 0x3c4, GRAPHICS = 0x3ce, CRT = 0x3d4, STATUS = 0x3da, WINDOW = 0xa0000, TEXT = 0xb8000 };
enum { WIDTH = 1, HEIGHT, DEPTH, ENABLE, BANK, VIRTUAL_WIDTH, VIRTUAL_HEIGHT, X, Y, MEMORY };

static void set(u16 port, u8 index, u8 value) { outw(port, value << 8 | index); }
static u8 get(u16 port, u8 index) { return outb(port, index), inb(port + 1); }
static void set_attribute(u8 index, u8 value) { inb(STATUS), outb(ATTRIBUTE, index | 0x20), outb(ATTRIBUTE, value); }
static void set_dispi(u16 index, u16 value) { outw(0x1ce, index), outw(0x1cf, value); }
static u16 dispi(u16 index) {
  u16 value;
  outw(0x1ce, index);
  ASM("inw %1, %0" : "=a"(value) : "d"((u16)0x1cf));
  return value;
}
static u32 pci(u8 offset) {
  u32 value;
  ASM("outl %0, %1" :: "a"(0x80001000 | offset), "d"((u16)0xcf8));
  ASM("inl %1, %0" : "=a"(value) : "d"((u16)0xcfc));
  return value;
}

static u32 seed = 1;
static u32 random(void) { return seed ^= seed << 13, seed ^= seed >> 17, seed ^= seed << 5; }
static void scribble(u32 address, u32 bytes) { for (u32 i = 0; i < bytes; i += 4) AT(u32, address + i) = random(); }

static void registers(void) {
  EXPECT(pci(0), 0x11111234), EXPECT(pci(8), 0x03000002), EXPECT(pci(0x10), 0xfd000008);
  EXPECT(inb(0x3cc), 0x67), EXPECT(inb(0x3b4), 0xff), EXPECT((inb(STATUS) ^ inb(STATUS)) & 9, 9);
  // Bit 7 of register 0x11 protects the timing, except for the line compare's bit.
  set(CRT, 1, 0), set(CRT, 7, 0);
  EXPECT(get(CRT, 1), 0x4f), EXPECT(get(CRT, 7), 0x0f);
  set(CRT, 7, 0x10);
  outb(0x3c8, 200);
  for (int i = 1; i <= 6; i++) outb(0x3c9, i);
  outb(0x3c7, 201);
  EXPECT(inb(0x3c8), 202), EXPECT(inb(0x3c7), 3), EXPECT(inb(0x3c9), 4), EXPECT(inb(0x3c9), 5);
  set_attribute(0x12, 0xff);
  EXPECT(inb(0x3c1), 0x3f), EXPECT(inb(ATTRIBUTE), 0x32);
}

static void text(void) {
  scribble(TEXT, 0x2000);
  u32 first = AT(u32, TEXT);
  // The font is in plane 2, and the characters and their attributes are in planes 0 and 1.
  set(SEQUENCER, 2, 4), set(SEQUENCER, 4, 6), set(GRAPHICS, 5, 0), set(GRAPHICS, 6, 4);
  EXPECT(AT(u8, WINDOW), first & 0xff);
  set(GRAPHICS, 4, 2);
  EXPECT(AT(u32, WINDOW + 32 * 'A' + 4) != 0, 1), EXPECT(AT(u32, WINDOW + 32 * ' ' + 4), 0);
  scribble(WINDOW, 0x2000), scribble(WINDOW + 0x4000, 0x2000);
  set(SEQUENCER, 2, 3), set(SEQUENCER, 4, 2), set(GRAPHICS, 4, 0), set(GRAPHICS, 5, 0x10), set(GRAPHICS, 6, 0xe);
  EXPECT(AT(u32, TEXT), first);
  // QEMU's cursor blinks, so it is hidden.
  set(CRT, 0xa, 0x20);
  ask_host("picture of text");
  set(SEQUENCER, 1, 1), set(SEQUENCER, 3, 4), set(CRT, 9, 7), set(CRT, 0xd, 5), set(CRT, 7, 0), set(CRT, 0x18, 100), set_attribute(1, 0x27);
  ask_host("picture of small text in two fonts, split");
}

static void planes(void) {
  BIOS(0x10, .ax = 0x12);
  u32 sum = 0;
  for (int i = 0; i < 3000; i++) {
    u32 address = WINDOW + random() % 320;
    set(SEQUENCER, 2, random());
    for (int index = 0; index <= 8; index++) if (index != 6) set(GRAPHICS, index, random() & (index == 5 ? 0xb : 0xff));
    sum = 31 * sum + AT(u8, WINDOW + random() % 320);
    if (i % 3 == 0) AT(u16, address & ~1) = random();
    else if (i % 3 == 1) AT(u8, address) = random();
    else ASM("orb %1, %0" : "+m"(AT(u8, address)) : "q"((u8)random()));
  }
  SHOW(sum);
  ask_host("picture of the write modes");
  BIOS(0x10, .ax = 0xd);
  for (int plane = 0; plane < 4; plane++) set(SEQUENCER, 2, 1 << plane), scribble(WINDOW, 800);
  set_attribute(0x12, 0xb), set_attribute(0x10, 0x81), set_attribute(0x14, 1);
  ask_host("picture of 16 colours, doubled");
  // These are the registers that make CGA's mode 4 of it.
  set(SEQUENCER, 2, 3), set(SEQUENCER, 4, 2), set(GRAPHICS, 5, 0x30), set(GRAPHICS, 6, 0xf), set(CRT, 9, 0xc1), set(CRT, 0x17, 0xa2);
  scribble(TEXT, 0x4000);
  ask_host("picture of 4 colours");
}

static void colors256(void) {
  BIOS(0x10, .ax = 0x13);
  for (int i = 0; i < 320 * 200; i++) AT(u8, WINDOW + i) = i % 320 + i / 320;
  ask_host("picture of mode 13h");
  set(SEQUENCER, 4, 6), set(CRT, 0x14, 0), set(CRT, 0x17, 0xe3);
  for (int plane = 0; plane < 4; plane++) set(SEQUENCER, 2, 1 << plane), scribble(WINDOW + 0x4000, 800);
  AT(u32, WINDOW + 0xeffe) = 0x12345678, set(GRAPHICS, 4, 3);
  EXPECT(AT(u32, WINDOW + 0xeffe), 0x12345678), EXPECT(AT(u8, WINDOW + 0xf000), 0x34);
  // The latches copy four pixels at once.
  set(SEQUENCER, 2, 15), set(GRAPHICS, 5, 0x41);
  for (int i = 0; i < 800; i++) AT(u8, WINDOW + 0x5000 + i) = AT(u8, WINDOW + 0x4000 + i);
  set(CRT, 0xc, 0x40), set(CRT, 9, 1), set(CRT, 7, 0), set(CRT, 0x18, 199);
  ask_host("picture of mode X, split");
}

static void linear(void) {
  u32 buffer = pci(0x10) & ~15;
  EXPECT(dispi(0) & 0xfff0, 0xb0c0), EXPECT(dispi(MEMORY), 256);
  static const u8 depths[] = {8, 15, 16, 24, 32};
  for (int i = 0; i < sizeof depths; i++) {
    set_dispi(ENABLE, 0), set_dispi(WIDTH, 67), set_dispi(HEIGHT, 40), set_dispi(DEPTH, depths[i]), set_dispi(ENABLE, 0x41);
    EXPECT(dispi(WIDTH), 64), EXPECT(AT(u32, buffer), 0);
    set_dispi(VIRTUAL_WIDTH, 512), set_dispi(X, 8), set_dispi(Y, 3);
    SHOW(dispi(VIRTUAL_HEIGHT));
    scribble(buffer, 512 * 4 * 43);
    ask_host("picture of a frame buffer");
  }
  set_dispi(BANK, 1);
  AT(u32, WINDOW + 4) = 0x12345678;
  EXPECT(AT(u32, buffer + 0x10004), 0x12345678);
  set_dispi(BANK, 0);
  EXPECT(AT(u32, WINDOW + 4), AT(u32, buffer + 4));
  set_dispi(ENABLE, 2);
  EXPECT(dispi(WIDTH), 16000), EXPECT(dispi(DEPTH), 32);
}

void main(void) { registers(), text(), planes(), colors256(), linear(); }
