// What every guest shares. Hart 0 runs main() in M mode. Each check prints its line and what it saw; when main
// returns, the machine powers off, as failed if any check was wrong.
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long u64;

#define BIT(n) (1ul << (n))
#define COUNT(array) (sizeof(array) / sizeof *(array))
#define AT(type, address) (*(volatile type *)(u64)(address))
#define FENCE() __asm__ volatile("fence" ::: "memory")

#define READ(csr) ({ u64 value_; __asm__ volatile("csrr %0, " #csr : "=r"(value_) :: "memory"); value_; })
#define WRITE(csr, value) __asm__ volatile("csrw " #csr ", %0" :: "r"((u64)(value)) : "memory")
#define SET(csr, bits) __asm__ volatile("csrs " #csr ", %0" :: "r"((u64)(bits)) : "memory")
#define CLEAR(csr, bits) __asm__ volatile("csrc " #csr ", %0" :: "r"((u64)(bits)) : "memory")

enum { USER = 0, SUPERVISOR = 1, MACHINE = 3 };
enum {
  FETCH_DENIED = 1, ILLEGAL, BREAKPOINT, LOAD_MISALIGNED, LOAD_DENIED, STORE_MISALIGNED, STORE_DENIED, ECALL,
  FETCH_PAGE_FAULT = 12, LOAD_PAGE_FAULT, STORE_PAGE_FAULT = 15, RETURNED = 0xff
};
enum { S_SOFTWARE = 1, M_SOFTWARE = 3, S_TIMER = 5, M_TIMER = 7, S_EXTERNAL = 9, M_EXTERNAL = 11 };
#define INTERRUPT(number) (BIT(63) | (number))

// Fields of mstatus.
enum {
  SIE = BIT(1), MIE = BIT(3), SPIE = BIT(5), MPIE = BIT(7), SPP = BIT(8), MPRV = BIT(17), SUM = BIT(18),
  MXR = BIT(19), TVM = BIT(20), TW = BIT(21), TSR = BIT(22)
};
#define MPP(mode) ((u64)(mode) << 11)

#define RAM 0x80000000ul
#define RAM_END (RAM + (128 << 20))
#define NOWHERE 0x90000000ul
#define POWER AT(u32, 0x100000)
#define MSIP(hart) AT(u32, 0x2000000 + 4 * (hart))
#define MTIMECMP(hart) AT(u64, 0x2004000 + 8 * (hart))
#define MTIME AT(u64, 0x200bff8)
#define NEVER (~0ul)

#define UART_BASE 0x10000000ul
#define UART(offset) AT(u8, UART_BASE + (offset))
enum { DATA, IER, IIR, FCR = IIR, LCR, MCR, LSR, MSR, SCRATCH };
enum { ON_RECEIVE = 1, ON_EMPTY = 2, DATA_READY = 1, HOLDING_EMPTY = 0x20 };

// A hart's M mode is context 2 * hart, and its S mode is the next.
enum { DISK_SOURCE = 1, UART_SOURCE = 10 };
#define PRIORITY(source) AT(u32, 0xc000000 + 4 * (source))
#define PENDING AT(u32, 0xc001000)
#define ENABLED(context) AT(u32, 0xc002000 + 0x80 * (context))
#define THRESHOLD(context) AT(u32, 0xc200000 + 0x1000 * (context))
#define CLAIM(context) AT(u32, 0xc200004 + 0x1000 * (context))

void main(void);
// What the other harts run, if the guest defines it.
void other_hart(u64 hart);

void put(char byte);
void print(const char *text);
void print_hex(u64 value);
// Sleeps until one of these bits of mip is set, without taking the interrupt.
void wait_for(u64 bits);

// What hart 0 found before the runtime turned its timer off.
extern struct reset_state { u64 mtimecmp, mip; } at_reset;

// How the last run() ended. `status` is mstatus or sstatus, as the `handler` mode first saw it.
extern struct ending { u64 a0, a1, a2, a3, cause, epc, tval, status, handler; } last;

// run(mode, code, up to three arguments) calls code in that mode, until it returns or traps. For hart 0 only.
#define run(...) RUN_PADDED(__VA_ARGS__, 0, 0, 0)
#define RUN_PADDED(mode, code, a0, a1, a2, ...) run_code(mode, (u64)(code), (u64)(a0), (u64)(a1), (u64)(a2))
void run_code(u64 mode, u64 code, u64 a0, u64 a1, u64 a2);

// The address of a function with this body. Its instructions have four bytes unless it says otherwise.
#define CODE(text) ({ \
  u64 address_; \
  __asm__(".pushsection .text.snippets, \"ax\"\n.balign 4\n.option push\n.option norvc\n99: " text \
          "\nret\n.option pop\n.popsection\nlla %0, 99b" : "=r"(address_)); \
  address_; })
#define LOAD CODE("ld a0, (a0)")
#define STORE CODE("sd a1, (a0)")

// Encodings, for guests that write code.
#define LI_A0(value) (0x00000513u | (u32)(value) << 20)
#define ADDI_A0(value) (0x00050513u | (u32)(value) << 20)
#define RET 0x00008067u

void check(int line, u64 actual, u64 expected);
#define EXPECT(actual, expected) check(__LINE__, (u64)(actual), (u64)(expected))
#define TRAPS(call, expected) (call, EXPECT(last.cause, expected))
#define RETURNS(call) TRAPS(call, RETURNED)
#define GIVES(call, expected) (RETURNS(call), EXPECT(last.a0, expected))
#define FAULTS(call, expected, address) (TRAPS(call, expected), EXPECT(last.tval, address))

// Sv39 paging.
#define PAGE 4096ul
enum { V = 1, R = 2, W = 4, X = 8, U = 16, G = 32, A = 64, D = 128 };
#define ENTRY(physical, flags) ((u64)(physical) >> 12 << 10 | (flags))
#define SATP(root) (8ul << 60 | (u64)(root) >> 12)
#define FLUSH() __asm__ volatile("sfence.vma" ::: "memory")
// Where U mode sees the guest's own code and data, in a space from new_space().
#define FOR_USER(address) ((u64)(address) - 0x40000000)

// Returns a zeroed page, which is never next to another such page.
u64 new_page(void);
// Returns a page table that has RAM at its own address for S mode, and at FOR_USER for U mode.
u64 new_space(void);
void use_space(u64 root);
// Returns the entry for an address, and makes missing tables. Level 0 is for 4 KiB pages, 1 for 2 MiB, 2 for 1 GiB.
volatile u64 *entry_for(u64 root, u64 address, int level);
// Sets a valid 4 KiB entry, and flushes.
void map(u64 root, u64 address, u64 physical, u64 flags);
