// What the tests debug. It turns paging on, starts a second CPU, makes a loop hot, and goes on to `ready`.
// It builds for RISC-V and for x86. The first CPU has the page of `shared` at ALIAS too, and the second has no paging.
#define ALIAS 0x40000000
#define PAGE __attribute__((aligned(4096)))
#define VISIBLE __attribute__((noinline))

struct {
  volatile int before, watched, after;
  volatile unsigned char bytes[1024];
} shared PAGE;
volatile int rounds = 3000000, total, second_laps, is_second_up, spins;
PAGE char stacks[2][4096];

void first(void), second(void);

#ifdef __riscv
static unsigned long root[512] PAGE, middle[512] PAGE, leaves[512] PAGE;
asm(".section .text.start, \"ax\"\n.globl start\nstart: csrr a0, mhartid\nla sp, stacks + 4096\nslli t0, a0, 12\n"
    "add sp, sp, t0\nli t0, -1\ncsrw pmpaddr0, t0\ncsrwi pmpcfg0, 15\nla t0, handler\ncsrw mtvec, t0\n"
    "li t0, 1 << 11\ncsrw mstatus, t0\nla t0, first\nbeqz a0, 1f\nla t0, second\n1: csrw mepc, t0\nmret\n.text\n"
    ".globl handler\n.align 2\nhandler: csrr t0, mepc\naddi t0, t0, 4\ncsrw mepc, t0\nmret\n"
    ".globl make_trap, at_trap\nmake_trap: nop\nat_trap: ecall\nret");

static void set_up(void) {
  root[0] = 0xcf;
  root[ALIAS >> 30] = (unsigned long)middle >> 2 | 1;
  root[2] = 0x80000000ul >> 2 | 0xcf;
  middle[0] = (unsigned long)leaves >> 2 | 1;
  leaves[0] = (unsigned long)&shared >> 2 | 0xc7;
  asm volatile("csrw satp, %0\nsfence.vma" ::"r"(8ul << 60 | (unsigned long)root >> 12) : "memory");
}
static void put(char c) { *(volatile char *)0x10000000 = c; }
static void power_off(void) { *(volatile int *)0x100000 = 0x5555; }
static void fill(void) {
  for (unsigned char *p = (unsigned char *)shared.bytes; p != shared.bytes + sizeof shared.bytes; p++) *p = 9;
}
#else
static unsigned directory[1024] PAGE, leaves[1024] PAGE;
static unsigned long long gates[65];
unsigned long long segments[] = {0, 0x00cf9a000000ffff, 0x00cf92000000ffff};
extern char handler[], real_mode[], real_mode_end[];
asm(".section .text.start, \"ax\"\n.globl start\nstart: lgdt table\nmov $stacks + 4096, %esp\ncall first\n.text\n"
    ".globl real_mode, real_mode_end\n.code16\nreal_mode: lgdtl %cs:table - real_mode\nmov %cr0, %eax\nor $1, %al\n"
    "mov %eax, %cr0\nljmpl $8, $flat\ntable: .word 23\n.long segments\nreal_mode_end:\n.code32\n"
    "flat: mov $16, %eax\nmov %eax, %ds\nmov %eax, %es\nmov %eax, %ss\nmov $stacks + 8192, %esp\ncall second\n"
    ".globl handler\nhandler: iret\n.globl make_trap, at_trap\nmake_trap: nop\nat_trap: int $64\nret");

static void set_up(void) {
  for (int i = 0; real_mode + i != real_mode_end; i++) ((volatile char *)0x8000)[i] = real_mode[i];
  volatile unsigned *apic = (unsigned *)0xfee00000;
  apic[0x310 / 4] = 1 << 24;
  apic[0x300 / 4] = 0x4500;
  apic[0x300 / 4] = 0x608;

  unsigned entry = (unsigned)handler;
  gates[64] = (unsigned long long)((entry & ~0xffff) | 0x8e00) << 32 | 8 << 16 | (entry & 0xffff);
  volatile unsigned short table[] = {sizeof gates - 1, (unsigned)gates, (unsigned)gates >> 16};
  directory[0] = 0x83;
  directory[ALIAS >> 22] = (unsigned)leaves | 3;
  leaves[0] = (unsigned)&shared | 3;
  asm volatile("lidt (%0)\nmov %1, %%cr4\nmov %2, %%cr3\nmov %3, %%cr0" ::"r"(table), "r"(16), "r"(directory),
               "r"(0x80000011)
               : "memory");
}
static void put(char c) { asm volatile("outb %0, %w1" ::"a"(c), "d"(0x3f8)); }
static void power_off(void) { asm volatile("outw %w0, %w1" ::"a"(0x2000), "d"(0x604)); }
static void fill(void) {
  unsigned to = (unsigned)shared.bytes, count = sizeof shared.bytes;
  asm volatile("rep stosb" : "+D"(to), "+c"(count) : "a"(9) : "memory");
}
#endif

void make_trap(void);

VISIBLE int twice(int n) { return 2 * n; }

VISIBLE void add_up(int n) {
  for (int i = 0; i < n; i++) total += twice(i) & 2;
}

VISIBLE void rest(void) {}

VISIBLE void lap(void) { second_laps++; }

void second(void) {
  is_second_up = 1;
  for (;;) lap();
}

VISIBLE void ready(int argument) { put('0' + argument); }

VISIBLE void touch(void) {
  shared.before = 1;
  shared.after = 2;
  shared.watched = 5;
  shared.after = shared.watched + 1;
  shared.before = 3;
}

void first(void) {
  set_up();
  while (!is_second_up) {}
  add_up(rounds);
  for (int i = 0; i < 2000; i++) touch(), fill();
  shared.watched = shared.bytes[700] = 0;
  ready(7);
  add_up(10);
  touch();
  fill();
  make_trap();
  while (spins) rest();
  put('0' + total % 10);
  power_off();
}
