// A kernel with no shell, which shows its keys and clicks on the screen, and each scan code on the serial line. Up clears
// the screen, F1 turns the text mode into a graphic one, and F2 makes a triple fault.
#include "runtime/guest.h"

static int cursor, is_shifted, x, y;

static void show(const char *text, u8 attribute) {
  for (; *text; text++) {
    if (*text == '\n') cursor += 80 - cursor % 80;
    else AT(u16, 0xb8000 + 2 * cursor++) = attribute << 8 | *text;
  }
  outw(0x3d4, (cursor & 0xff00) | 14), outw(0x3d4, cursor << 8 | 15);
}

static u8 next_byte(void) {
  while (!(inb(0x64) & 1)) {}
  return inb(0x60);
}

static void on_key(u8 code) {
  static const char keys[] = "??1234567890-=??qwertyuiop[]\n?asdfghjkl;'`?\\zxcvbnm,./??? ";
  put("0123456789abcdef"[code >> 4]), put("0123456789abcdef"[code & 15]), put(' ');
  if ((code & 0x7f) == 0x2a) is_shifted = code < 0x80;
  else if (code == 0x48) for (cursor = 2000; cursor > 0;) AT(u16, 0xb8000 + 2 * --cursor) = 0x0720;
  else if (code == 0x3b) outw(0x3ce, 0x0506);
  else if (code == 0x3c) ASM("push $0; push $0; lidt (%esp); ud2");
  show((char[]){code < sizeof keys - 1 && keys[code] != '?' ? keys[code] - 32 * is_shifted : 0, 0}, 7);
}

void main(void) {
  outb(0x64, 0xd4), outb(0x60, 0xf4), next_byte();
  show("lab ready\n", 0x1e);
  for (;;) {
    while (!(inb(0x64) & 1)) {}
    if (!(inb(0x64) & 0x20)) {
      on_key(inb(0x60));
      continue;
    }
    u8 buttons = next_byte();
    x += (signed char)next_byte(), y -= (signed char)next_byte();
    if (buttons & 3) show(buttons & 1 ? "left " : "right ", 7), show((char[]){'0' + x / 8, ',', '0' + y / 16, '\n', 0}, 7);
  }
}
