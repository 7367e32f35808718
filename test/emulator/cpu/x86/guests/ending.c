// Ends the run with the instructions in ENDING.
#include "runtime/guest.h"

void main(void) {
  print("still on\n");
  ASM(ENDING "; 1: hlt; jmp 1b");
}
