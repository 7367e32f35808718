#include "guest.h"

void enter(struct frame *frame);
_Noreturn void abandon(void);
extern char stubs[];

volatile u64 gdt[16], idt[256];
volatile struct tss tss;
struct frame next, last;
int (*volatile on_trap)(struct frame *);
u32 last_frame, boot_magic, boot_info;
static u32 handler_stack[1024], run_stack[1024];
static int wrong, is_running;

void *memcpy(void *to, const void *from, u32 count) {
  void *at = to;
  ASM("rep movsb" : "+D"(at), "+S"(from), "+c"(count) :: "memory");
  return to;
}

void *memset(void *to, int byte, u32 count) {
  void *at = to;
  ASM("rep stosb" : "+D"(at), "+c"(count) : "a"(byte) : "memory");
  return to;
}

void put(char byte) {
  while (!(inb(0x3fd) & 0x20)) {}
  outb(0x3f8, byte);
}

void print(const char *text) {
  while (*text) put(*text++);
}

static void print_in_base(const char *before, u32 value, u32 base) {
  print(before);
  if (value >= base) print_in_base("", value / base, base);
  put("0123456789abcdef"[value % base]);
}

void check(int line, u32 actual, u32 expected) {
  print_in_base("line ", line, 10);
  print_in_base(": 0x", actual, 16);
  if (actual != expected) {
    wrong++;
    print_in_base(" is WRONG, expected 0x", expected, 16);
  }
  put('\n');
}

static void power_off(void) {
  print(wrong ? "failed\n" : "passed\n");
  outw(0x604, 0x2000);
  for (;;) ASM("cli; hlt");
}

u64 descriptor(u32 base, u32 limit, u32 rights) {
  u32 high = (base & 0xff000000) | (limit & 0xf0000) | rights << 8 | (base >> 16 & 0xff);
  return (u64)high << 32 | base << 16 | (limit & 0xffff);
}

void set_gate(u32 vector, u32 selector, u32 rights) {
  u32 handler = (u32)stubs + 16 * vector;
  idt[vector] = (u64)((handler & 0xffff0000) | rights << 8) << 32 | selector << 16 | (handler & 0xffff);
}

void load_tables(void) {
  struct __attribute__((packed)) { u16 limit; volatile u64 *base; } global = {sizeof gdt - 1, gdt}, gates = {sizeof idt - 1, idt};
  ASM("lgdt %0; lidt %1; ljmp $8, $1f; 1:" :: "m"(global), "m"(gates));
  ASM("mov %0, %%ds; mov %0, %%es; mov %0, %%ss; mov %1, %%fs; mov %1, %%gs" :: "r"(KERNEL_DATA), "r"(0));
}

void trap(struct frame *frame) {
  if (on_trap && on_trap(frame)) return;
  last = *frame;
  last.cs &= 0xffff;
  last.ss &= 0xffff;
  last_frame = (u32)frame;
  if (is_running) abandon();
  print_in_base("WRONG: trap ", last.vector, 10);
  print_in_base(" at 0x", last.eip, 16);
  wrong++;
  power_off();
}

void run_code(u32 ring, u32 code, u32 eax, u32 ebx, u32 ecx) {
  struct frame *frame = (struct frame *)&run_stack[768];
  u32 data = next.ds ? next.ds : ring ? USER_DATA : KERNEL_DATA;
  *frame = next;
  frame->cs = next.cs ? next.cs : ring ? USER_CODE : KERNEL_CODE;
  frame->ds = frame->es = data;
  frame->ss = next.ss ? next.ss : data;
  frame->esp = next.esp ? next.esp : (u32)frame;
  frame->eip = code, frame->eax = eax, frame->ebx = ebx, frame->ecx = ecx;
  next = (struct frame){0};
  is_running = 1;
  enter(frame);
  is_running = 0;
}

void route(u32 pin, u32 entry, u32 cpu) {
  AT(u32, 0xfec00000) = 0x11 + 2 * pin;
  AT(u32, 0xfec00010) = cpu << 24;
  AT(u32, 0xfec00000) = 0x10 + 2 * pin;
  AT(u32, 0xfec00010) = entry;
}

u32 await_interrupt(void) {
  run(0, CODE("sti; hlt"));
  return last.vector;
}

u32 pending_interrupt(void) {
  run(0, CODE("sti; nop; jmp 1f; 1: cli"));
  return last.vector;
}

void start(u32 magic, u32 info) {
  boot_magic = magic, boot_info = info;
  DESCRIBE(KERNEL_CODE, FLAT | EXECUTABLE);
  DESCRIBE(KERNEL_DATA, FLAT | DATA);
  DESCRIBE(USER_CODE, FLAT | EXECUTABLE | RING(3));
  DESCRIBE(USER_DATA, FLAT | DATA | RING(3));
  DESCRIBE(TASK, (u32)&tss, sizeof tss - 1, PRESENT | TSS);
  tss.ss0 = KERNEL_DATA, tss.esp0 = (u32)&handler_stack[1000], tss.port_map = 0xffff;
  for (u32 vector = 0; vector < 256; vector++) set_gate(vector, KERNEL_CODE, PRESENT | INTERRUPT_GATE | RING(vector == RETURNED ? 3 : 0));
  load_tables();
  ASM("ltr %w0" :: "r"(TASK));
  outb(0x21, 0xff);
  outb(0xa1, 0xff);
  main();
  power_off();
}
