#include "runtime/guest.h"

static volatile u32 words[4] = {10, 11, 12, 13};
static u8 process[3 * 4096] __attribute__((aligned(4096)));
void *memcpy(void *, const void *, u32);

static void loads(void) {
  u32 load_ds = CODE("mov %%eax, %%ds"), load_ss = CODE("mov %%eax, %%ss");
  RETURNS(run(0, load_ds, 0));
  FAULTS(run(0, load_ss, 0), PROTECTION, 0);
  FAULTS(run(0, load_ds, 0x80), PROTECTION, 0x80);
  FAULTS(run(0, load_ds, TASK), PROTECTION, TASK);
  FAULTS(run(3, load_ds, KERNEL_DATA), PROTECTION, KERNEL_DATA);
  FAULTS(run(0, load_ds, KERNEL_DATA | 3), PROTECTION, KERNEL_DATA);
  FAULTS(run(0, load_ss, USER_DATA), PROTECTION, USER_DATA - 3);
  FAULTS(run(0, load_ss, KERNEL_CODE), PROTECTION, KERNEL_CODE);
  DESCRIBE(SPARE, FLAT | EXECUTE_ONLY);
  FAULTS(run(0, load_ds, SPARE), PROTECTION, SPARE);
  DESCRIBE(SPARE, FLAT | CONFORMING);
  RETURNS(run(3, load_ds, SPARE | 3));
  DESCRIBE(SPARE, 0, 0xfffff, DATA);
  FAULTS(run(0, load_ds, SPARE), ABSENT, SPARE);
  FAULTS(run(0, load_ss, SPARE), STACK, SPARE);
  FAULTS(run(0, CODE("ltr %%ax"), TASK), PROTECTION, TASK);

  // A pop that fails pops nothing.
  next.esp = (u32)&process[64];
  FAULTS(run(3, CODE("push %%eax; pop %%fs"), KERNEL_DATA), PROTECTION, KERNEL_DATA);
  EXPECT(last.esp, &process[60]), EXPECT(last.fs, 0);

  // Ring 3 does not inherit the kernel's segments.
  next.fs = KERNEL_DATA, next.gs = USER_DATA;
  RETURNS(run(3, CODE("")));
  EXPECT(last.fs, 0), EXPECT(last.gs, USER_DATA);
}

static void bases(void) {
  DESCRIBE(SPARE, (u32)words, sizeof words - 1, PRESENT | DATA);
  next.gs = SPARE;
  GIVES(run(0, CODE("addl $5, %%gs:4; mov %%gs:(%%ebx), %%eax"), 0, 8), 12);
  EXPECT(words[1], 16), EXPECT(gdt[SPARE >> 3] >> 40 & ACCESSED, ACCESSED);
  GIVES(run(0, CODE("push %%ebx; push $12; lfs (%%esp), %%esi; lodsl %%fs:(%%esi)"), 0, SPARE), 13);
  EXPECT(last.esi, 16);

  // A register keeps its descriptor until it is loaded again. With ds elsewhere, esp and ebp still use ss.
  GIVES(run(0, CODE("mov %%eax, %%ds; addl $0x40000, %%ss:(%%ebx); push (0); mov %%esp, %%ebp; mov %%eax, %%ds; mov (0), %%eax; add (%%ebp), %%eax"), SPARE, &gdt[SPARE >> 3]), 10 + 16);

  static volatile u64 ldt[2];
  ldt[1] = descriptor((u32)&words[3], 3, PRESENT | DATA);
  DESCRIBE(SPARE, (u32)ldt, sizeof ldt - 1, PRESENT | LDT);
  GIVES(run(0, CODE("lldt %%ax; mov %%ebx, %%es; mov %%es:0, %%eax; sldt %%ebx; str %%ecx"), SPARE, 0xc), 13);
  EXPECT(last.ebx, SPARE), EXPECT(last.ecx, TASK);
  FAULTS(run(0, CODE("mov %%eax, %%es"), 0x14), PROTECTION, 0x14);
  GIVES(run(3, CODE("sgdt -8(%%esp); mov -6(%%esp), %%eax; sub %%ebx, %%eax; add -8(%%esp), %%ax"), 0, gdt), sizeof gdt - 1);
}

// Loading the selector that a register holds must read the table again.
static void reloads(void) {
#define RELOAD(between) CODE("mov %%eax, %%fs;" between "; push %%eax; pop %%fs; mov %%eax, %%fs; mov %%fs:0, %%eax")
#define RUN_RELOAD(between, ecx) (DESCRIBE(SPARE, (u32)words, 0xff, PRESENT | DATA | ACCESSED), run(0, RELOAD(between), SPARE, &gdt[SPARE >> 3], ecx))
  words[0] = 10, words[2] = 12;
  GIVES(RUN_RELOAD("", 0), 10);
  GIVES(run(0, CODE("mov %%esp, %%eax; push %%ds; push %%gs; pop %%gs; pop %%ds; push %%ds; pop %%ds; sub %%esp, %%eax")), 0);
  GIVES(RUN_RELOAD("addl $0x80000, (%%ebx)", 0), 12);
  FAULTS(RUN_RELOAD("andb $0x7f, 5(%%ebx)", 0), ABSENT, SPARE);
  GIVES(RUN_RELOAD("andb $0xfe, 5(%%ebx)", 0), 10);
  EXPECT(gdt[SPARE >> 3] >> 40 & ACCESSED, ACCESSED);
  GIVES(RUN_RELOAD("andb $0xfe, 5(%%ebx); mov %%eax, %%fs; andb $0xfe, 5(%%ebx)", 0), 10);
  EXPECT(gdt[SPARE >> 3] >> 40 & ACCESSED, ACCESSED);
  GIVES(run(0, CODE("mov %%eax, %%es; push %%eax; push $7; les (%%esp), %%eax"), KERNEL_DATA), 7);

  static u64 moved[16];
  static struct { u16 unused, limit; void *base; } table = {0, SPARE + 7, moved};
  memcpy(moved, (void *)gdt, sizeof moved);
  moved[SPARE >> 3] = descriptor((u32)&words[2], 0xff, PRESENT | DATA | ACCESSED);
  GIVES(RUN_RELOAD("lgdt (%%ecx)", &table.limit), 12);
  load_tables();
  table.limit = SPARE + 6, table.base = (void *)gdt;
  FAULTS(RUN_RELOAD("lgdt (%%ecx)", &table.limit), PROTECTION, SPARE);
  load_tables();

  // The GDT has the same words in the same place, but this selector names the LDT.
  static volatile u64 ldt[8];
  gdt[SPARE >> 3] = ldt[SPARE >> 3] = descriptor((u32)words, 0xff, PRESENT | DATA | ACCESSED);
  DESCRIBE(SPARE_2, (u32)ldt, sizeof ldt - 1, PRESENT | LDT);
  ASM("lldt %w0" :: "r"(SPARE_2) : "memory");
  GIVES(run(0, RELOAD("addl $0x80000, (%%ebx)"), SPARE | 4, &ldt[SPARE >> 3]), 12);
}

// A process in one segment, as in 2009: at a page's start, and then anywhere.
static void processes(void) {
  u32 code = CODE("1: call 2f; loop 1b; mov 0x1000, %%ebx; int $0xff; 2: incl 0x1000; mov (%%esp), %%eax; ret");
  for (u32 shift = 0; shift <= 20; shift += 20) {
    u32 base = (u32)process + shift;
    memcpy((void *)base, (void *)code, 40);
    AT(u32, base + 0x1000) = 0;
    DESCRIBE(SPARE, base, 1, PRESENT | BIG | IN_PAGES | EXECUTABLE | RING(3));
    DESCRIBE(SPARE_2, base, 1, PRESENT | BIG | IN_PAGES | DATA | RING(3));
    next.cs = SPARE | 3, next.ds = SPARE_2 | 3, next.esp = 0x2000;
    GIVES(run(3, 0, 0, 0, 300000), 5);
    EXPECT(last.ebx, 300000), EXPECT(AT(u32, base + 0x1000), 300000), EXPECT(last.eip, 15);
  }
}

static void far_transfers(void) {
  DESCRIBE(SPARE, FLAT | CONFORMING);
  GIVES(run(3, CODE("push $7; lcall $0x30, $1f; jmp 2f; 1: mov %%cs, %%eax; lret $4; 2: sub %%esp, %%ebx")), SPARE | 3);
  EXPECT(last.cs, USER_CODE);
  FAULTS(run(3, CODE("ljmp $8, $0")), PROTECTION, KERNEL_CODE);
  FAULTS(run(0, CODE("ljmp $0x10, $0")), PROTECTION, KERNEL_DATA);
  DESCRIBE(SPARE, 0, 0xfff, PRESENT | BIG | EXECUTABLE);
  FAULTS(run(0, CODE("push $0x30; push $0x1000; ljmp *(%%esp)")), PROTECTION, 0);
  RETURNS(run(0, CODE("push $0x23; push $0x500; push $0; push $0x1b; push $1f; lret $4; 1:")));
  EXPECT(last.cs, USER_CODE), EXPECT(last.esp, 0x504), EXPECT(last.ds, 0);
}

void main(void) {
  loads();
  bases();
  reloads();
  processes();
  far_transfers();
}
