// Calls the BIOS from a guest, by going back to real mode for one interrupt. There, ds and es are 0.
#pragma once
#include "guest.h"

struct registers { u32 di, si, bp, sp, bx, dx, cx, ax; u16 flags; };
#define BUFFER 0x9000

// This code runs from a copy at 0x8000. The registers are at 0x7000, and what it must restore is at 0x7100.
__asm__(
  ".pushsection .rodata\n"
  "thunk: pushal; mov %esp, 0x7100; sidt 0x7110; sgdt 0x7120; lidt 4f - thunk + 0x8000\n"
  "  ljmp $0x30, $1f - thunk + 0x8000\n"
  ".code16\n"
  "1: mov $0x38, %ax; mov %ax, %ds; mov %ax, %es; mov %ax, %ss\n"
  "  mov %cr0, %eax; and $0xfe, %al; mov %eax, %cr0; ljmp $0, $2f - thunk + 0x8000\n"
  "2: xor %ax, %ax; mov %ax, %ds; mov %ax, %es; mov %ax, %ss; mov $0x7000, %esp; popal\n"
  "thunk_int: int $0\n"
  "  cli; mov $0x7022, %sp; pushfw; pushal; lgdtl 0x7120\n"
  "  mov %cr0, %eax; or $1, %al; mov %eax, %cr0; ljmp $8, $3f - thunk + 0x8000\n"
  ".code32\n"
  "3: mov $0x10, %eax; mov %eax, %ds; mov %eax, %es; mov %eax, %ss; mov 0x7100, %esp; lidt 0x7110; popal; ret\n"
  "4: .word 0x3ff, 0, 0\n"
  "thunk_end: .popsection");
extern char thunk[], thunk_int[], thunk_end[];

// The registers after the last call.
#define r AT(struct registers, 0x7000)
#define BIOS(vector, ...) call_bios(vector, (struct registers){__VA_ARGS__})

static void call_bios(u8 vector, struct registers given) {
  DESCRIBE(SPARE, 0, 0xffff, PRESENT | EXECUTABLE), DESCRIBE(SPARE_2, 0, 0xffff, PRESENT | DATA);
  for (int i = 0; i < thunk_end - thunk; i++) AT(u8, 0x8000 + i) = thunk + i == thunk_int + 1 ? vector : thunk[i];
  r = given;
  ((void (*)(void))0x8000)();
}
