// The keyboard controller's two ports, the keyboard and the mouse.
#include "runtime/host.h"

enum { DATA_PORT = 0x60, CONTROL = 0x64, FULL = 1, FROM_MOUSE = 0x20, ACK = 0xfa };

// A byte from the mouse has bit 13 set.
static u32 next_byte(void) {
  u8 status;
  while (!((status = inb(CONTROL)) & FULL)) {}
  return (status & FROM_MOUSE) << 8 | inb(DATA_PORT);
}
#define KEYBOARD_SENDS(...) for (u32 all[] = {__VA_ARGS__}, i = 0; i < sizeof all / 4; i++) EXPECT(next_byte(), all[i])
#define MOUSE_SENDS(...) for (u32 all[] = {__VA_ARGS__}, i = 0; i < sizeof all / 4; i++) EXPECT(next_byte(), 0x2000 | all[i])
#define TO_KEYBOARD(byte, ...) ({ outb(DATA_PORT, byte); KEYBOARD_SENDS(__VA_ARGS__); })
#define TO_MOUSE(byte, ...) ({ outb(CONTROL, 0xd4), outb(DATA_PORT, byte); MOUSE_SENDS(__VA_ARGS__); })
static void set_mode(u8 mode) { outb(CONTROL, 0x60), outb(DATA_PORT, mode); }
static u32 mode(void) { return outb(CONTROL, 0x20), next_byte(); }

static void controller(void) {
  outb(CONTROL, 0xa8), EXPECT(mode(), 0x41), outb(CONTROL, 0xad), EXPECT(mode(), 0x51);
  outb(CONTROL, 0xae), outb(CONTROL, 0xa7), EXPECT(mode(), 0x61), outb(CONTROL, 0xa8);
  outb(CONTROL, 0xa9), EXPECT(next_byte(), 0);
  outb(CONTROL, 0xd3), outb(DATA_PORT, 0x5a), EXPECT(next_byte(), 0x205a);
}

static void keyboard(void) {
  TO_KEYBOARD(0xff, ACK, 0xaa), TO_KEYBOARD(0xf2, ACK, 0xab, 0x41), TO_KEYBOARD(0xed, ACK), TO_KEYBOARD(2, ACK);
  TO_KEYBOARD(0xf0, ACK), TO_KEYBOARD(0, ACK, 0x41), TO_KEYBOARD(0x05, 0xfe);
  ask_host("press ctrl-c");
  KEYBOARD_SENDS(0x1d, 0x2e, 0xae, 0x9d);
  ask_host("press up");
  KEYBOARD_SENDS(0xe0, 0x48, 0xe0, 0xc8);
  // The host presses its keys three at a time, first with translation and then without.
  for (int translates = 1; translates >= 0; translates--) {
    set_mode(translates << 6);
    for (int key = 0; key < (KEYS + 2) / 3 * 3; key++) {
      if (key % 3 == 0) ask_host("press the next keys");
      u32 first = next_byte(), bytes = (first == 0xe0 ? 4 : 2) + !translates, all = first;
      while (--bytes) all = 31 * all + next_byte();
      SHOW(key << 24 | (all & 0xffffff));
    }
  }
  TO_KEYBOARD(0xf2, ACK, 0xab, 0x83), TO_KEYBOARD(0xf0, ACK), TO_KEYBOARD(1, ACK);
  ask_host("press a");
  KEYBOARD_SENDS(0x1e, 0x9e);
}

static void mouse(void) {
  TO_MOUSE(0xff, ACK, 0xaa, 0), TO_MOUSE(0xf2, ACK, 0), TO_MOUSE(0xe9, ACK, 0, 2, 100);
  TO_MOUSE(0xe8, ACK), TO_MOUSE(3, ACK), TO_MOUSE(0xe7, ACK), TO_MOUSE(0xf4, ACK), TO_MOUSE(0xe9, ACK, 0x30, 3, 100);
  TO_MOUSE(0xee, ACK), TO_MOUSE(0x12, 0x12), TO_MOUSE(0xec, ACK), TO_MOUSE(0xf6, ACK), TO_MOUSE(0xf4, ACK);

  set_mode(0x42), route(12, 0x4c, 0);
  ask_host("click right");
  for (u32 all[] = {0xa, 0, 0, 8, 0, 0}, i = 0; i < 6; i++) {
    EXPECT(await_interrupt(), 0x4c), EXPECT(next_byte(), 0x2000 | all[i]);
    APIC(EOI) = 0;
  }
  set_mode(0x40);
  ask_host("move -3 5");
  MOUSE_SENDS(0x38, 0xfd, 0xfb);
  ask_host("move 200 -1");
  MOUSE_SENDS(8, 127, 1, 8, 73, 0);

  for (u32 rates[] = {200, 100, 80}, n = 0; n < 3; n++) TO_MOUSE(0xf3, ACK), TO_MOUSE(rates[n], ACK);
  TO_MOUSE(0xf2, ACK, 3);
  ask_host("click middle");
  MOUSE_SENDS(0xc, 0, 0, 0, 8, 0, 0, 0);
  TO_MOUSE(0xf0, ACK);
  ask_host("move 2 -4");
  // The move takes a moment to arrive.
  u32 x = 0;
  while (x == 0) outb(CONTROL, 0xd4), outb(DATA_PORT, 0xeb), next_byte(), next_byte(), x = next_byte() & 0xff, next_byte(), next_byte();
  EXPECT(x, 2);
}

void main(void) {
  APIC(SVR) = 0x1ff;
  controller(), keyboard(), mouse();
}
