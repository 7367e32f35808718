// The BIOS's services. The disk has 2,016 sectors, and each word of it holds its own offset.
#include "runtime/bios.h"
#include "runtime/host.h"

#define WORKED EXPECT(r.flags & CF, 0)
#define FAILED EXPECT(r.flags & CF, 1)
#define CELL(row, column) AT(u16, 0xb8000 + 160 * (row) + 2 * (column))
enum { SMAP = 0x534d4150, MIB = 1 << 20 };

static void memory(void) {
  BIOS(0x12, .ax = 0), EXPECT(r.ax, 639);
  // SeaBIOS keeps up to 1 MiB at the end of RAM for itself.
  BIOS(0x15, .ax = 0x8800), WORKED, EXPECT((r.ax + 1023) / 1024, 31);
  BIOS(0x15, .ax = 0xe801), WORKED, EXPECT(r.ax, 15 * 1024), EXPECT(r.cx, 15 * 1024), EXPECT((r.bx + 15) / 16, 16);
  u32 next = 0;
  do {
    BIOS(0x15, .ax = 0xe820, .bx = next, .cx = 24, .dx = SMAP, .di = BUFFER);
    if (r.ax != SMAP || r.cx != 20 || r.flags & CF) EXPECT(next, -1);
    u32 start = AT(u32, BUFFER), end = start + AT(u32, BUFFER + 8);
    if (AT(u32, BUFFER + 16) == 1) EXPECT(start ? (end + MIB - 1) / MIB : end, start == MIB ? 32 : 0x9fc00);
  } while ((next = r.bx));
  BIOS(0x15, .ax = 0xe820, .cx = 24, .di = BUFFER), FAILED;
  BIOS(0x15, .ax = 0x2403), WORKED, EXPECT(r.bx, 3);
  BIOS(0x15, .ax = 0x2401), WORKED, BIOS(0x15, .ax = 0x2402), EXPECT(r.ax, 1);
  BIOS(0x15, .ax = 0xec00), FAILED, EXPECT(r.ax >> 8, 0x86);
}

static void disk(void) {
  BIOS(0x13, .ax = 0, .dx = 0x80), WORKED;
  BIOS(0x13, .ax = 0x800, .dx = 0x80), WORKED, EXPECT(r.cx, 63), EXPECT(r.dx, 0x0f01);
  BIOS(0x13, .ax = 0x202, .bx = BUFFER, .cx = 0x105, .dx = 0x280), WORKED, EXPECT(r.ax, 2);
  EXPECT(AT(u32, BUFFER + 1020), (18 * 63 + 4) * 512 + 1020);
  BIOS(0x13, .ax = 0x201, .bx = BUFFER, .cx = 0, .dx = 0x80), FAILED, EXPECT(r.ax >> 8, 1);
  BIOS(0x13, .ax = 0x201, .bx = BUFFER, .cx = 1, .dx = 0x85), FAILED;
  BIOS(0x13, .ax = 0x4100, .bx = 0x55aa, .dx = 0x80), WORKED, EXPECT(r.bx, 0xaa55), EXPECT(r.cx & 1, 1);
  volatile u32 *packet = (u32 *)BUFFER;
  packet[0] = 3 << 16 | 16, packet[1] = 0x20000010, packet[2] = 2013, packet[3] = 0;
  BIOS(0x13, .ax = 0x4200, .si = BUFFER, .dx = 0x80), WORKED, EXPECT(AT(u32, 0x20010 + 1532), 2016 * 512 - 4);
  packet[2] = 7;
  BIOS(0x13, .ax = 0x4300, .si = BUFFER, .dx = 0x80), WORKED;
  BIOS(0x13, .ax = 0x201, .bx = BUFFER + 16, .cx = 8, .dx = 0x80), EXPECT(packet[4], 2013 * 512);
  packet[2] = 2016;
  BIOS(0x13, .ax = 0x4200, .si = BUFFER, .dx = 0x80), FAILED;
  packet[0] = 26;
  BIOS(0x13, .ax = 0x4800, .si = BUFFER, .dx = 0x80), WORKED, EXPECT(packet[4], 2016), EXPECT(AT(u16, BUFFER + 24), 512);
}

static void modes(void) {
  static const u8 numbers[] = {1, 3, 0xd, 0xe, 0x10, 0x11, 0x12, 0x13};
  static const struct { u16 port, count; } files[] = {{0x3c4, 5}, {0x3ce, 9}, {0x3d4, 25}};
  for (int i = 0; i < sizeof numbers; i++) {
    BIOS(0x10, .ax = numbers[i]), BIOS(0x10, .ax = 0xf00);
    EXPECT(r.ax & 0xff, numbers[i]), SHOW(r.ax), SHOW(inb(0x3cc)), SHOW(AT(u8, 0x484)), SHOW(AT(u16, 0x485));
    for (int file = 0; file < 3; file++)
      for (int index = 0; index < files[file].count; index++)
        outb(files[file].port, index), SHOW(numbers[i] << 16 | index << 8 | inb(files[file].port + 1));
    for (int index = 0; index < 21; index++) inb(0x3da), outb(0x3c0, index | 0x20), SHOW(index << 8 | inb(0x3c1));
    u32 sum = 0;
    outb(0x3c7, 0);
    for (int n = 0; n < 768; n++) sum = 31 * sum + inb(0x3c9);
    SHOW(sum);
    if (numbers[i] < 0xd) continue;
    BIOS(0x10, .ax = 0xc01, .cx = 13, .dx = 7), BIOS(0x10, .ax = 0xd00, .cx = 13, .dx = 7), EXPECT(r.ax & 0xff, 1);
    // A full block looks the same in every font.
    BIOS(0x10, .ax = 0x200, .dx = 0x0203), BIOS(0x10, .ax = 0xedb, .bx = 5), BIOS(0x10, .ax = 0x601, .cx = 0x100, .dx = 0x527);
    if (numbers[i] >= 0x12) ask_host("picture of a pixel and a block");
  }
}

static void teletype(const char *text) { while (*text) BIOS(0x10, .ax = 0xe00 | *text++); }

static void characters(void) {
  BIOS(0x10, .ax = 3);
  teletype("ab\bc\a\r\nd");
  EXPECT(CELL(0, 1), 0x0763), EXPECT(CELL(1, 0), 0x0764), EXPECT(CELL(1, 1), 0x0720);
  BIOS(0x10, .ax = 0x300), EXPECT(r.dx, 0x101), EXPECT(r.cx, 0x607), outb(0x3d4, 15), EXPECT(inb(0x3d5), 81);
  BIOS(0x10, .ax = 0x978, .bx = 0x1e, .cx = 2), BIOS(0x10, .ax = 0xa79, .cx = 1), BIOS(0x10, .ax = 0x800);
  EXPECT(r.ax, 0x1e79), EXPECT(CELL(1, 2), 0x1e78), EXPECT(CELL(1, 3), 0x0720);
  BIOS(0x10, .ax = 0x200, .dx = 24 << 8 | 79), teletype("ef");
  EXPECT(CELL(0, 0), 0x0764), EXPECT(CELL(23, 79), 0x0765), EXPECT(CELL(24, 0), 0x0766);
  BIOS(0x10, .ax = 0x702, .bx = 0x4000, .cx = 1, .dx = 0x501);
  EXPECT(CELL(2, 1), 0x1e79), EXPECT(CELL(0, 1), 0x4020), EXPECT(CELL(0, 2), 0x1e78);
  AT(u32, BUFFER) = 0x02420141;
  BIOS(0x10, .ax = 0x1303, .bp = BUFFER, .cx = 2, .dx = 0x909), BIOS(0x10, .ax = 0x300);
  EXPECT(CELL(9, 10), 0x0242), EXPECT(r.dx, 0x90b);
  BIOS(0x10, .ax = 0x100, .cx = 0x2000), outb(0x3d4, 10), EXPECT(inb(0x3d5) & 0x20, 0x20);
  BIOS(0x10, .ax = 0x501), outb(0x3d4, 12), EXPECT(inb(0x3d5), 8);
  BIOS(0x10, .ax = 0x1010, .bx = 9, .cx = 0x203, .dx = 0x100), BIOS(0x10, .ax = 0x1015, .bx = 9), EXPECT(r.cx, 0x203);
}

static void vbe(void) {
  BIOS(0x10, .ax = 0x4f00, .di = BUFFER);
  EXPECT(r.ax, 0x4f), EXPECT(AT(u32, BUFFER), 0x41534556), EXPECT(AT(u16, BUFFER + 4), 0x300), EXPECT(AT(u16, BUFFER + 18), 256);
  EXPECT(AT(u16, 16 * AT(u16, BUFFER + 16) + AT(u16, BUFFER + 14)), 0x100);
  static const u16 numbers[] = {0x101, 0x102, 0x10f, 0x113, 0x114, 0x118, 0x141, 0x144, 0x14c, 0x17a, 0x18f, 0x192};
  for (int i = 0; i < sizeof numbers / 2; i++) {
    BIOS(0x10, .ax = 0x4f01, .cx = numbers[i], .di = BUFFER), EXPECT(r.ax, 0x4f);
    for (int at = 0; at < 44; at += 4) if (at != 12) SHOW(AT(u32, BUFFER + at));
  }
  BIOS(0x10, .ax = 0x4f01, .cx = 0x1fe, .di = BUFFER), EXPECT(r.ax, 0x14f);
  BIOS(0x10, .ax = 0x4f01, .cx = 0x4111, .di = BUFFER);
  BIOS(0x10, .ax = 0x4f02, .bx = 0x4111), EXPECT(r.ax, 0x4f), BIOS(0x10, .ax = 0x4f03), EXPECT(r.bx, 0x4111);
  for (int i = 0; i < 0x10000; i++) AT(u16, AT(u32, BUFFER + 40) + 2 * i) = i;
  BIOS(0x10, .ax = 0x4f05, .dx = 1), EXPECT(r.ax >> 8, 3);
  BIOS(0x10, .ax = 0x4f02, .bx = 0x8111), BIOS(0x10, .ax = 0x4f05, .dx = 1), EXPECT(AT(u16, 0xa0002), 0x8001);
  ask_host("picture of every colour of 16 bits");
}

void main(void) { memory(), disk(), modes(), characters(), vbe(); }
