// What every guest shares. The first CPU runs main() in ring 0, with flat segments and interrupts off. Each check prints
// its line and what it saw; when main returns, the machine powers off.
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;

#define BIT(n) (1u << (n))
#define AT(type, address) (*(volatile type *)(u32)(address))
#define ASM(...) __asm__ volatile(__VA_ARGS__)
#define READ(reg) ({ u32 value_; ASM("mov %%" #reg ", %0" : "=r"(value_) :: "memory"); value_; })
#define WRITE(reg, value) ASM("mov %0, %%" #reg :: "r"((u32)(value)) : "memory")

static inline u8 inb(u16 port) { u8 value; ASM("inb %1, %0" : "=a"(value) : "d"(port)); return value; }
static inline void outb(u16 port, u8 value) { ASM("outb %0, %1" :: "a"(value), "d"(port)); }
static inline void outw(u16 port, u16 value) { ASM("outw %0, %1" :: "a"(value), "d"(port)); }

enum { DIVIDE, DEBUG, NMI, BREAKPOINT, INVALID = 6, DOUBLE = 8, BAD_TSS = 10, ABSENT, STACK, PROTECTION, PAGE_FAULT, RETURNED = 0xff };
enum { CF = 1, ZF = 0x40, TF = 0x100, IF = 0x200, DF = 0x400, IOPL_3 = 0x3000, STATUS_FLAGS = 0x8d5 };
// A guest may describe SPARE and those after it as it likes.
enum { KERNEL_CODE = 0x08, KERNEL_DATA = 0x10, USER_CODE = 0x1b, USER_DATA = 0x23, TASK = 0x28, SPARE = 0x30, SPARE_2 = 0x38, SPARE_3 = 0x40 };
// Bits 8 to 23 of a descriptor's high word.
enum {
  ACCESSED = 1, READ_ONLY = 0x10, DATA = 0x12, GROWS_DOWN = 0x16, EXECUTE_ONLY = 0x18, EXECUTABLE = 0x1a, CONFORMING = 0x1e, LDT = 2,
  TSS = 9, INTERRUPT_GATE = 14, TRAP_GATE = 15, PRESENT = 0x80, BIG = 0x4000, IN_PAGES = 0x8000
};
#define RING(n) ((n) << 5)
#define FLAT 0, 0xfffff, PRESENT | BIG | IN_PAGES

extern volatile u64 gdt[16], idt[256];
extern volatile struct tss { u32 link, esp0, ss0, esp1, ss1, unused[20]; u16 trap, port_map; u8 forbidden[33]; } tss;
u64 descriptor(u32 base, u32 limit, u32 rights);
#define DESCRIBE(selector, ...) (gdt[(selector) >> 3] = descriptor(__VA_ARGS__))
void set_gate(u32 vector, u32 selector, u32 rights);
void load_tables(void);

struct frame {
  u32 edi, esi, ebp, unused, ebx, edx, ecx, eax;
  u16 gs, gs_, fs, fs_, es, es_, ds, ds_;
  u32 vector, error, eip, cs, eflags, esp, ss;
};

// How the next run() starts, and how the last one ended. A run sets `next` back to flat segments and no flags.
extern struct frame next, last;
// This hook sees each trap first. If it returns 1, the code that trapped goes on.
extern int (*volatile on_trap)(struct frame *);
// The address of the last trap's frame.
extern u32 last_frame;

// run(ring, code, up to three values for eax, ebx and ecx) goes on until the code ends or traps.
#define run(...) RUN_PADDED(__VA_ARGS__, 0, 0, 0)
#define RUN_PADDED(ring, code, eax, ebx, ecx, ...) run_code(ring, (u32)(code), (u32)(eax), (u32)(ebx), (u32)(ecx))
void run_code(u32 ring, u32 code, u32 eax, u32 ebx, u32 ecx);

// The address of this code. Its text has no operands, and so needs %% for a register.
#define CODE(text) ({ \
  u32 address_; \
  __asm__(".pushsection .text.snippets, \"ax\"\n99: " text "\nint $0xff\n.popsection\nmov $99b, %0" : "=r"(address_)); \
  address_; })
#define LOAD CODE("mov (%%eax), %%eax")
#define STORE CODE("mov %%ebx, (%%eax)")

void main(void);
void put(char byte);
void print(const char *text);
extern u32 boot_magic, boot_info;

void check(int line, u32 actual, u32 expected);
#define EXPECT(actual, expected) check(__LINE__, (u32)(actual), (u32)(expected))
#define TRAPS(call, expected) (call, EXPECT(last.vector, expected))
#define RETURNS(call) TRAPS(call, RETURNED)
#define GIVES(call, expected) (RETURNS(call), EXPECT(last.eax, expected))
#define FAULTS(call, expected, code) (TRAPS(call, expected), EXPECT(last.error, code))

#define APIC(offset) AT(u32, 0xfee00000 + (offset))
enum {
  APIC_ID = 0x20, TPR = 0x80, PPR = 0xa0, EOI = 0xb0, LDR = 0xd0, SVR = 0xf0, ISR = 0x100, IRR = 0x200, COMMAND = 0x300, DESTINATION = 0x310,
  TIMER = 0x320, LINT0 = 0x350, INITIAL_COUNT = 0x380, CURRENT_COUNT = 0x390, DIVISOR = 0x3e0
};
enum { LOGICAL = BIT(11), LEVEL = BIT(15), MASKED = BIT(16), PERIODIC = BIT(17), TO_SELF = BIT(18), TO_OTHERS = 3 << 18 };
// Writes an entry of the I/O APIC.
void route(u32 pin, u32 entry, u32 cpu);
// Turns interrupts on until one comes, and returns its vector. The caller must end it.
u32 await_interrupt(void);
// Returns the vector of an interrupt that is already waiting, or RETURNED.
u32 pending_interrupt(void);
