// Lets a guest ask the test that runs it for something, such as a screenshot or a key.
#pragma once
#include "guest.h"

// Prints a line that starts with "? ", and waits for the answer.
static void ask_host(const char *request) {
  print("? "), print(request), put('\n');
  while (!(inb(0x3fd) & 1)) {}
  inb(0x3f8);
}

// Prints a value that has no right answer of its own, to be compared with QEMU's.
#define SHOW(value) ({ u32 value_ = (value); check(__LINE__, value_, value_); })
