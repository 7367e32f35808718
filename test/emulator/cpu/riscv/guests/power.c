// Writes COMMAND to the power-off device, after a value that means nothing to it.
#include "runtime/guest.h"

void main(void) {
  POWER = 0x1234;
  print("still on\n");
  POWER = COMMAND;
  for (;;) {}
}
