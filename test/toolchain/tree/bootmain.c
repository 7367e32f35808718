// Reads the sectors after the boot block, and copies the segments of the ELF file in them into place.
#define FILE_AT ((unsigned *)0x20000)
#define SECTORS 127

static void out(short port, char value) { asm volatile("outb %0, %1" : : "a"(value), "d"(port)); }

void load_kernel(void) {
  unsigned *to = FILE_AT;
  for (int sector = 1; sector <= SECTORS; sector++) {
    out(0x1f2, 1), out(0x1f3, sector), out(0x1f4, 0), out(0x1f5, 0), out(0x1f6, 0xe0), out(0x1f7, 0x20);
    for (unsigned char status = 0x80; (status & 0x88) != 0x08;) asm volatile("inb %1, %0" : "=a"(status) : "d"((short)0x1f7));
    for (int word = 0; word < 128; word++) asm volatile("inl %1, %0" : "=a"(*to++) : "d"((short)0x1f0));
  }
  unsigned *segment = FILE_AT + FILE_AT[7] / 4;
  for (int left = FILE_AT[11] & 0xffff; left > 0; left--, segment += 8)
    for (unsigned at = 0; segment[0] == 1 && at < segment[5]; at++)
      ((char *)segment[3])[at] = at < segment[4] ? ((char *)FILE_AT)[segment[1] + at] : 0;
  ((void (*)(void))FILE_AT[6])();
}
