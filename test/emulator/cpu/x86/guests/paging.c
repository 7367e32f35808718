#include "runtime/guest.h"

enum { P = 1, W = 2, U = 4, A = 0x20, D = 0x40, LARGE = 0x80 };
// The table maps pages from AREA on. Frames are free from FRAMES on.
enum { PAGE = 4096, AREA = 0x40000000, FRAMES = 0x400000, WP = BIT(16) };
static volatile u32 directory[1024] __attribute__((aligned(PAGE))), other[1024] __attribute__((aligned(PAGE))), table[1024] __attribute__((aligned(PAGE)));
void *memcpy(void *, const void *, u32), *memset(void *, int, u32);
static u32 faults;

static void map(u32 page, u32 frame, u32 bits) {
  table[page] = (FRAMES + frame * PAGE) | bits;
  ASM("invlpg (%0)" :: "r"(AREA + page * PAGE) : "memory");
}

#define PAGE_FAULTS(call, code, address) (FAULTS(call, PAGE_FAULT, code), EXPECT(READ(cr2), address))

static void rights(void) {
  PAGE_FAULTS(run(0, LOAD, 0x80000000), 0, 0x80000000);
  PAGE_FAULTS(run(3, STORE, AREA + 8), W | U, AREA + 8);
  PAGE_FAULTS(run(3, CODE("jmp *%%eax"), AREA), U, AREA);
  EXPECT(last.eip, AREA);
  map(0, 0, P | W);
  PAGE_FAULTS(run(3, LOAD, AREA), P | U, AREA);
  map(0, 0, P | U);
  PAGE_FAULTS(run(3, STORE, AREA), P | W | U, AREA);
  RETURNS(run(0, STORE, AREA, 5));
  WRITE(cr0, READ(cr0) | WP);
  PAGE_FAULTS(run(0, STORE, AREA, 6), P | W, AREA);
  GIVES(run(3, LOAD, AREA), 5);

  // The directory's rights count too.
  map(0, 0, P | W | U);
  directory[AREA >> 22] &= ~W;
  WRITE(cr3, directory);
  PAGE_FAULTS(run(3, STORE, AREA), P | W | U, AREA);
  directory[AREA >> 22] |= W;
  WRITE(cr3, directory);

  // An access across two pages changes neither if the second is missing.
  PAGE_FAULTS(run(3, STORE, AREA + PAGE - 2, -1), W | U, AREA + PAGE);
  EXPECT(AT(u16, FRAMES + PAGE - 2), 0);
  AT(u8, FRAMES + PAGE - 1) = 0xb8;  // mov $..., %eax
  PAGE_FAULTS(run(3, AREA + PAGE - 1), U, AREA + PAGE);
  EXPECT(last.eip, AREA + PAGE - 1);
  next.esp = AREA + 2 * PAGE;
  PAGE_FAULTS(run(3, CODE("call 1f; 1:")), W | U, AREA + 2 * PAGE - 4);
  EXPECT(last.esp, AREA + 2 * PAGE);
}

static void marks(void) {
  for (int round = 0; round < 2; round++) {
    directory[AREA >> 22] &= ~A;
    map(0, 0, P | W);
    RETURNS(run(0, LOAD, AREA));
    EXPECT(table[0] & (A | D), A), EXPECT(directory[AREA >> 22] & (A | D), A);
    RETURNS(run(0, STORE, AREA));
    EXPECT(table[0] & (A | D), A | D);
  }
  directory[5] = FRAMES | LARGE | P | W;
  RETURNS(run(0, STORE, 5 * BIT(22) + 0x123450, 77));
  EXPECT(AT(u32, FRAMES + 0x123450), 77), EXPECT(directory[5] & (A | D), A | D);
}

static void spaces(void) {
  for (int i = 0; i < 1024; i++) other[i] = directory[i];
  other[AREA >> 22] = FRAMES | LARGE | P | W | U;
  map(0, 1, P | U);
  memcpy((void *)FRAMES, (void *)CODE("mov $1, %%eax"), 8);
  memcpy((void *)(FRAMES + PAGE), (void *)CODE("mov $2, %%eax"), 8);
  for (u32 i = 0; i < 4; i++) {
    WRITE(cr3, i % 2 ? directory : other);
    GIVES(run(3, AREA), 1 + i % 2);
  }
}

// An entry that was empty a moment ago changes by one byte, which was zero.
static void growth(void) {
  AT(u32, FRAMES + 2 * PAGE) = 1;
  RETURNS(run(0, LOAD, AREA));
  map(9, 2, P | A);
  GIVES(run(0, LOAD, AREA + 9 * PAGE), 1);
  AT(u8, (u32)&table[9] + 3) = 1;
  WRITE(cr3, directory);
  GIVES(run(0, LOAD, AREA + 9 * PAGE), 0);
}

// Gives a missing page a frame, and copies a read-only one.
static int serve(struct frame *frame) {
  static u32 free = 100;
  if (frame->vector != PAGE_FAULT) return 0;
  u32 page = (READ(cr2) - AREA) / PAGE;
  if (frame->error & P) memcpy((void *)(FRAMES + free * PAGE), (void *)(table[page] & -PAGE), PAGE);
  map(page, free++, P | W | U);
  faults++;
  return 1;
}

static void restarts(void) {
  enum { PAGES = 200, WORDS = PAGES * PAGE / 4, FROM = AREA + 16 * PAGE, TO = AREA + 512 * PAGE };
  on_trap = serve;
  next.edi = FROM;
  RETURNS(run(3, CODE("rep stosl"), 0x01010101, 0, WORDS));
  EXPECT(faults, PAGES), EXPECT(last.edi, FROM + 4 * WORDS);
  for (u32 page = 0; page < PAGES; page++) map(512 + page, 99, P | U);
  next.esi = FROM, next.edi = TO + 2;
  RETURNS(run(3, CODE("rep movsl"), 0, 0, WORDS - 1));
  u32 sum = 0;
  for (u32 i = 0; i < WORDS; i++) sum += AT(u32, TO + 4 * i);
  EXPECT(faults, 2 * PAGES), EXPECT(sum, 0x01010101u * (WORDS - 1)), EXPECT(AT(u32, FRAMES + 99 * PAGE), 0);

  map(1, 1, P | U);
  AT(u32, FRAMES + PAGE) = 40;
  GIVES(run(3, CODE("stc; adcl $1, (%%eax); mov (%%eax), %%eax"), AREA + PAGE), 42);
  next.edi = AREA + 4 * PAGE - 3, next.edx = 0x21;
  RETURNS(run(0, CODE("rep insb"), 0, 0, 6));
  EXPECT(faults, 2 * PAGES + 3), EXPECT(AT(u32, AREA + 4 * PAGE), 0xffffff), EXPECT(AT(u32, AREA + 4 * PAGE - 4), 0xffffff00);
  on_trap = 0;
}

// A string instruction on a port sees each new mapping. The port is the UART's scratch register.
static void port_strings(void) {
  AT(u8, FRAMES) = 1, AT(u8, FRAMES + PAGE) = 2;
  for (u32 frame = 0; frame < 2; frame++) {
    u32 from = AREA;
    map(0, frame, P);
    ASM("outsb" : "+S"(from) : "d"(0x3ff) : "memory");
    AT(u8, FRAMES + 8 + frame) = inb(0x3ff);
  }
  EXPECT(AT(u16, FRAMES + 8), 0x201);
}

void main(void) {
  memset((void *)FRAMES, 0, 600 * PAGE);
  directory[0] = LARGE | P | W | U;
  directory[1] = FRAMES | LARGE | P | W;
  directory[AREA >> 22] = (u32)table | P | W | U;
  WRITE(cr4, BIT(4));
  WRITE(cr3, directory);
  WRITE(cr0, READ(cr0) | BIT(31));
  rights();
  marks();
  spaces();
  growth();
  restarts();
  port_strings();
}
