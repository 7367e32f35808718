// The kernel lies at 1 MiB, and a program's four pages at 0. In the kernel, no page is at 0.
enum { RESULT = 7, NUMBER = 7, PC = 10, CS, FLAGS, SP, SS, FRAME_WORDS };

asm(".section .text.start, \"ax\"\n.globl boot\nboot: mov $stack + 8192, %esp\njmp main\n.text\n"
    "on_call: push $0\npush $64\njmp 1f\n"
    "on_fault: push $14\n1: pusha\nmov %esp, %eax\nxor %ebp, %ebp\npush %eax\ncall trap\n"
    "to_user: mov 4(%esp), %esp\npopa\nadd $8, %esp\niret");
void on_call(void), on_fault(void), to_user(word *registers);

__attribute__((aligned(4096))) static word directory[1024], pages[1024];
static word tss[26], idt[65][2];
static word gdt[6][2] = {{0}, {0xffff, 0xcf9a00}, {0xffff, 0xcf9200}, {0xffff, 0xcffa00}, {0xffff, 0xcff200}};
static char has_last_page[2];

static void out(short port, char value) { asm volatile("outb %0, %1" : : "a"(value), "d"(port)); }
static char in(short port) {
  char value;
  asm volatile("inb %1, %0" : "=a"(value) : "d"(port));
  return value;
}
static void put(char c) { out(0x3f8, c); }
static void power_off(void) {
  for (;;) asm volatile("outw %0, %1" : : "a"((short)0x2000), "d"((short)0x604));
}
static word argument(int index) { return ((word *)(memory[current - proc] + current->registers[SP]))[1 + index]; }

static char get(void) {
  while (!(in(0x3fd) & 1)) {}
  return in(0x3f8);
}

static void map(int count) {
  for (int i = 0; i < 4; i++) pages[i] = i < count ? (word)(memory[current - proc] + 4096 * i) | 7 : 0;
  asm volatile("mov %0, %%cr3" : : "r"(directory) : "memory");
}

static void set_gate(int vector, void (*handler)(void)) {
  idt[vector][0] = 8 << 16 | ((word)handler & 0xffff);
  idt[vector][1] = ((word)handler & 0xffff0000) | 0xee00;
}

static void set_up(void) {
  gdt[5][0] = (word)tss << 16 | 103;
  gdt[5][1] = (word)tss >> 16 | 0x8900;
  tss[2] = 16;
  set_gate(14, on_fault);
  set_gate(64, on_call);
  struct __attribute__((packed)) {
    short limit;
    void *base;
  } tables[] = {{sizeof gdt - 1, gdt}, {sizeof idt - 1, idt}};
  asm volatile("lgdt %0\nlidt %1\nljmp $8, $1f\n1: ltr %w2\nmov %3, %%ds\nmov %3, %%es\nmov %4, %%ss"
               : : "m"(tables[0]), "m"(tables[1]), "r"(40), "r"(35), "r"(16) : "memory");
  directory[0] = (word)pages | 7;
  for (int i = 256; i < 1024; i++) pages[i] = i << 12 | 3;
  map(0);
  asm volatile("mov %0, %%cr0" : : "r"(0x80000011) : "memory");
}

static void load(char *home) {
  const word *header = (const word *)(program + *(word *)(program + 28));
  for (word at = 0; at < header[4]; at++) home[at] = program[header[1] + at];
}

// Each process has its own top of the stack, and its key is where xv6 would have its trap frame.
static void prepare(struct process *process, char *home, word argc) {
  word *registers = process->registers;
  process->key = (word)stack + 4096 * (1 + (process - proc)) - 76;
  registers[PC] = *(word *)(program + 24);
  registers[CS] = 27;
  registers[FLAGS] = 2;
  registers[SP] = 3 * 4096 - 32;
  registers[SS] = 35;
  *(word *)(home + registers[SP] + 4) = argc;
}

static int map_last_page(void) {
  word address;
  asm volatile("mov %%cr2, %0" : "=r"(address));
  return has_last_page[current - proc] = address >> 12 == 3;
}

static void resume(void) {
  tss[1] = current->key + 76;
  map(3 + has_last_page[current - proc]);
  to_user(current->registers);
}

void trap(volatile word *frame) {
  if (frame[CS] == 8) kernel_trap();
  for (int i = 0; i < FRAME_WORDS; i++) current->registers[i] = frame[i];
  map(0);
  if (frame[8] == 64) system_call();
  user_fault();
}
