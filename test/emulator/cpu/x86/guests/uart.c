// Answers two lines in capitals, taking one byte for each interrupt.
#include "runtime/guest.h"

void main(void) {
  route(4, 0x24, 0);
  outb(0x3fa, 0), outb(0x3f9, 1);
  for (int lines = 0; lines < 2;) {
    await_interrupt();
    if (inb(0x3fd) & 1) {
      char byte = inb(0x3f8);
      put(byte >= 'a' && byte <= 'z' ? byte - 'a' + 'A' : byte);
      lines += byte == '\n';
    }
    APIC(EOI) = 0;
  }
}
