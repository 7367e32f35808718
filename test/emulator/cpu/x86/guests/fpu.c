// The x87 as a part of the system: its traps, its saved state, and operands that fault. x87.test.ts has the arithmetic.
#include "runtime/guest.h"

enum { UNAVAILABLE = 7, FPU_ERROR = 16, FPU_IRQ = 13 };
enum { MP = BIT(1), EM = BIT(2), TS = BIT(3), NE = BIT(5) };
enum { ZERO_DIVIDE = 4, PENDING = 0x8080, TOP = 0x3800 };

static volatile struct { u32 control, status, tags, ip, cs_and_opcode, dp, ds; u16 registers[8][5]; } saved;
static u32 directory[1024] __attribute__((aligned(4096)));

static u16 status(void) { u16 word; ASM("fnstsw %0" : "=a"(word)); return word; }
static void set_control(u16 word) { ASM("fldcw %0" :: "m"(word)); }
static int pop_integer(void) { int value; ASM("fistpl %0" : "=m"(value)); return value; }

static void saving(void) {
  static const int seven = 7;
  u32 load = CODE("fildl (%%eax)");
  ASM("fninit; fld1");
  RETURNS(run(0, load, &seven));
  ASM("fnsave %0" : "=m"(saved));
  EXPECT((u16)saved.control, 0x37f), EXPECT((u16)saved.status, 6 << 11), EXPECT((u16)saved.tags, 0x0fff);
  EXPECT(saved.ip, load), EXPECT((u16)saved.cs_and_opcode, KERNEL_CODE), EXPECT(saved.dp, &seven), EXPECT((u16)saved.ds, KERNEL_DATA);
  EXPECT(saved.registers[0][4], 0x4001), EXPECT(saved.registers[0][3], 0xe000), EXPECT(status(), 0);
  ASM("frstor %0; faddp" :: "m"(saved));
  EXPECT(pop_integer(), 8);
}

static void unavailable(void) {
  u32 cr0 = READ(cr0), push = CODE("fld1; fstp %%st"), no_wait = CODE("fnstsw %%ax"), wait = CODE("fwait");
  for (u32 bits = 0; bits <= (MP | EM | TS); bits += MP) {
    WRITE(cr0, cr0 | bits);
    TRAPS(run(3, push), bits & (EM | TS) ? UNAVAILABLE : RETURNED);
    TRAPS(run(3, no_wait), bits & (EM | TS) ? UNAVAILABLE : RETURNED);
    TRAPS(run(3, wait), (bits & (MP | TS)) == (MP | TS) ? UNAVAILABLE : RETURNED);
  }
  EXPECT(last.eip, wait);
  WRITE(cr0, cr0 | TS);
  RETURNS(run(0, CODE("clts; fld1; fstp %%st")));
}

// The bytes de f9 divide st(1) by st(0), and pop. Assemblers disagree on the name of that.
static void unmasked(void) {
  u32 cr0 = READ(cr0), divide = CODE("fld1; fldz; .byte 0xde, 0xf9; fnstsw %%ax; fwait");
  WRITE(cr0, cr0 | NE);
  set_control(0x37f & ~ZERO_DIVIDE);
  TRAPS(run(3, divide), FPU_ERROR);
  EXPECT(last.eip, divide + 8), EXPECT(last.eax & 0xffff & ~TOP, PENDING | ZERO_DIVIDE);
  RETURNS(run(3, CODE("fnclex; fwait")));

  // Without NE, the error is an interrupt.
  WRITE(cr0, cr0);
  route(FPU_IRQ, 0x2d, 0);
  RETURNS(run(0, divide));
  EXPECT(pending_interrupt(), 0x2d);
  APIC(EOI) = 0;
  outb(0xf0, 0);
  ASM("fninit");
}

// Only the first 4 MiB are mapped, and each operand ends just past them.
static void faulting(void) {
  const u32 end = 0x400000;
  directory[0] = 0x87;
  WRITE(cr3, directory);
  WRITE(cr4, BIT(4));
  WRITE(cr0, READ(cr0) | BIT(31));
  ASM("fldpi");
  u16 before = status();
  u32 codes[] = {CODE("fldl -4(%%eax)"), CODE("fldt -8(%%eax)"), CODE("faddl -6(%%eax)"), CODE("fstpt -8(%%eax)"),
#ifdef BEYOND_QEMU
    CODE("fstpl -4(%%eax)"), CODE("fistpl -2(%%eax)"), CODE("fnsave -100(%%eax)"), CODE("frstor -100(%%eax)"), CODE("fnstenv -20(%%eax)"),
#endif
  };
  for (u32 i = 0; i < sizeof codes / sizeof *codes; i++) {
    AT(u32, end - 4) = 0x5a5a5a5a;
    TRAPS(run(0, codes[i], end), PAGE_FAULT);
    EXPECT(last.eip, codes[i]), EXPECT(status(), before);
#ifdef BEYOND_QEMU
    EXPECT(AT(u32, end - 4), 0x5a5a5a5a);
#endif
  }
  EXPECT(pop_integer(), 3);
}

void main(void) {
  GIVES(run(0, CODE("cpuid; mov %%edx, %%eax; and $1, %%eax"), 1), 1);
  saving();
  unavailable();
  unmasked();
  faulting();
#ifdef BEYOND_QEMU
  // Any instruction that waits reports an error, where QEMU has only fwait do so. The handler finds what caused it.
  u32 divide = CODE("fld1; fldz; .byte 0xde, 0xf9; fld1");
  WRITE(cr0, READ(cr0) | NE);
  set_control(0x37f & ~ZERO_DIVIDE);
  TRAPS(run(0, divide), FPU_ERROR);
  ASM("fnstenv %0" : "=m"(saved));
  EXPECT(last.eip, divide + 6), EXPECT(saved.ip, divide + 4), EXPECT(saved.cs_and_opcode >> 16, 0x6f9);
  EXPECT(pop_integer(), 0), EXPECT(pop_integer(), 1);
#endif
}
