#include "runtime/guest.h"

static u32 steps, stepped_to;

static int count_steps(struct frame *frame) {
  if (frame->vector != DEBUG) return 0;
  steps++, stepped_to = frame->eip;
  return 1;
}

static int resume_breakpoint(struct frame *frame) {
  return frame->vector == BREAKPOINT;
}

static void exceptions(void) {
  u32 divide = CODE("xor %%edx, %%edx; div %%ebx");
  TRAPS(run(0, divide, 7, 0), DIVIDE);
  EXPECT(last.eip, divide + 2);
  EXPECT(last.error, -1);
  TRAPS(run(3, CODE("ud2")), INVALID);
  TRAPS(run(0, CODE(".byte 0x8e, 0xc8")), INVALID);  // mov %eax, %cs
  TRAPS(run(0, CODE(".byte 0x0f, 0x20, 0xc8")), INVALID);  // mov %cr1, %eax
  u32 breakpoint = CODE("int3");
  TRAPS(run(0, breakpoint), BREAKPOINT);
  EXPECT(last.eip, breakpoint + 1);
}

static void gates(void) {
  u32 call = CODE("int $0x40");
  FAULTS(run(3, call), PROTECTION, 0x40 * 8 + 2);
  EXPECT(last.eip, call);
  set_gate(0x40, KERNEL_CODE, INTERRUPT_GATE | RING(3));
  FAULTS(run(3, call), ABSENT, 0x40 * 8 + 2);
  set_gate(0x40, KERNEL_DATA, PRESENT | INTERRUPT_GATE | RING(3));
  FAULTS(run(3, call), PROTECTION, KERNEL_DATA);
  set_gate(0x40, USER_CODE, PRESENT | INTERRUPT_GATE);
  FAULTS(run(0, call), PROTECTION, USER_CODE - 3);
  set_gate(0x40, KERNEL_CODE, PRESENT | LDT);
  FAULTS(run(0, call), PROTECTION, 0x40 * 8 + 2);

  for (u32 type = INTERRUPT_GATE; type <= TRAP_GATE; type++) {
    set_gate(0x40, KERNEL_CODE, PRESENT | type | RING(3));
    next.eflags = IF, next.esp = 0x1234;
    TRAPS(run(3, call), 0x40);
    EXPECT(__builtin_ia32_readeflags_u32() & IF, type == TRAP_GATE ? IF : 0);
    ASM("cli");
    EXPECT(last.cs, USER_CODE), EXPECT(last.ss, USER_DATA), EXPECT(last.esp, 0x1234), EXPECT(last.eip, call + 2);
    EXPECT(last_frame + sizeof last, tss.esp0);
  }

  // One fault on the way to another's handler makes a double fault, unless the first is benign.
  set_gate(PROTECTION, KERNEL_CODE, INTERRUPT_GATE);
  FAULTS(run(3, CODE("hlt")), DOUBLE, 0);
  set_gate(PROTECTION, KERNEL_CODE, PRESENT | INTERRUPT_GATE);
  set_gate(INVALID, KERNEL_CODE, INTERRUPT_GATE);
  TRAPS(run(0, CODE("ud2")), ABSENT);
  EXPECT(last.error & ~1, INVALID * 8 + 2);
}

static void middle_ring(void) {
  static u32 stack[256];
  DESCRIBE(SPARE, FLAT | EXECUTABLE | RING(1));
  DESCRIBE(SPARE_2, FLAT | DATA | RING(1));
  u32 handler = CODE("mov %%ss, %%eax; mov %%esp, %%ebx; iret"), call = CODE("int $0x41");
  idt[0x41] = (u64)((handler & 0xffff0000) | (PRESENT | TRAP_GATE | RING(3)) << 8) << 32 | SPARE << 16 | (handler & 0xffff);
  tss.esp1 = (u32)&stack[256], tss.ss1 = SPARE_2 | 1;
  GIVES(run(3, call), SPARE_2 | 1);
  EXPECT(last.ebx, tss.esp1 - 20), EXPECT(last.cs, USER_CODE);
  tss.ss1 = KERNEL_DATA | 1;
  FAULTS(run(3, call), BAD_TSS, KERNEL_DATA);
}

static void privileges(void) {
  u32 refused[] = {
    CODE("hlt"), CODE("cli"), CODE("sti"), CODE("mov %%cr3, %%eax"), CODE("mov %%eax, %%cr3"), CODE("lgdt (%%eax)"), CODE("lidt (%%eax)"),
    CODE("ltr %%ax"), CODE("lldt %%ax"), CODE("invlpg (%%eax)"), CODE("clts"), CODE("rdmsr"), CODE("inb $0x80, %%al"), CODE("outsb"),
  };
  for (u32 i = 0; i < sizeof refused / 4; i++) FAULTS(run(3, refused[i]), PROTECTION, 0), EXPECT(last.eip, refused[i]);

  u32 pop_flags = CODE("push %%eax; popf; pushf; pop %%eax");
  GIVES(run(3, pop_flags, IF | IOPL_3 | CF), CF | 2);
  GIVES(run(0, pop_flags, IF | IOPL_3 | DF), IF | IOPL_3 | DF | 2);
  next.eflags = IOPL_3;
  GIVES(run(3, pop_flags, IF), IF | IOPL_3 | 2);
  next.eflags = IOPL_3;
  RETURNS(run(3, CODE("sti; cli; inb $0x21, %%al")));
  GIVES(run(3, CODE("push %%eax; push %%cs; push $1f; iret; 1: pushf; pop %%eax"), IF | IOPL_3 | ZF), ZF | 2);
  FAULTS(run(3, CODE("pushf; push $8; push $0; iret")), PROTECTION, KERNEL_CODE);

  // The TSS can open single ports.
  tss.port_map = 104, tss.forbidden[0x21 / 8] = 0xff ^ BIT(0x21 % 8);
  GIVES(run(3, CODE("inb $0x21, %%al")), 0xff);
  FAULTS(run(3, CODE("inw $0x21, %%ax")), PROTECTION, 0);
  FAULTS(run(3, CODE("mov $0x3f8, %%dx; inb %%dx, %%al")), PROTECTION, 0);
}

// The flags that a handler finds, and those that iret puts back, are the ones that pushf shows.
static void flags(void) {
  u32 setters[] = {
    CODE("add %%ebx, %%eax; pushf; int3; pushf; pop %%ecx; pop %%eax"), CODE("sub %%bl, %%al; pushf; int3; pushf; pop %%ecx; pop %%eax"),
    CODE("cmp %%ebx, %%eax; inc %%eax; pushf; int3; pushf; pop %%ecx; pop %%eax"), CODE("dec %%al; pushf; int3; pushf; pop %%ecx; pop %%eax"),
    CODE("and $0xcd5, %%eax; push %%eax; popf; pushf; int3; pushf; pop %%ecx; pop %%eax"),
  };
  u32 differences = 0, random = 1;
  on_trap = resume_breakpoint;
  for (u32 i = 0; i < 2000; i++) {
    random = random * 1664525 + 1013904223;
    run(0, setters[i % 5], i % 3 ? random >> (i % 7 * 4) : 0x7fffffff + i % 2, i % 11 ? random << 9 | random >> 23 : random);
    differences |= last.eax ^ last.ecx;
  }
  EXPECT(differences, 0);
}

static void tracing(void) {
  u32 code = CODE("nop; inc %%eax; jmp 1f; nop; 1: nop");
  on_trap = count_steps;
  next.eflags = TF;
  RETURNS(run(3, code));
  EXPECT(steps, 4), EXPECT(stepped_to, code + 6);
  steps = 0;
  RETURNS(run(0, CODE("push $0x100; popf; nop; push $0; popf; nop")));
  EXPECT(steps, 3);
}

void main(void) {
  EXPECT(boot_magic, 0x2badb002);
  EXPECT(AT(u32, boot_info) & 1, 1), EXPECT(AT(u32, boot_info + 4), 639);
  exceptions();
  gates();
  middle_ring();
  privileges();
  flags();
  tracing();
  GIVES(run(0, CODE("mov $0x1b, %%ecx; rdmsr")), 0xfee00900);
  GIVES(run(3, CODE("mov $1, %%eax; cpuid; mov %%edx, %%eax; and $0x8218, %%eax")), 0x8218);
  GIVES(run(3, CODE("rdtsc; mov %%eax, %%ebx; mfence; pause; rdtsc; cmp %%eax, %%ebx; mov $0, %%eax; setne %%al")), 1);
}
