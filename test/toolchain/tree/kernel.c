// Answers each line with what it computed by means that GCC supports, and that plain clang and lld do not.
#include <limits.h>
#include <stdint.h>

extern char _binary_greeting_start[], _binary_greeting_end[];
__attribute__((aligned(16))) char stack[4096];
struct record {
  char text[400];
} original = {"copied "}, copy;
volatile uint64_t large = UINT64_C(10000000007), divisor = 10;

#ifdef __riscv
asm(".pushsection .text.first, \"ax\"\nla sp, stack + 4096\nj enter\n.popsection");
#define UART ((volatile char *)0x10000000)
static int in(int offset) { return UART[offset]; }
static void put(char c) { UART[0] = c; }
volatile int per_cpu;
#define PER_CPU_IN_MEMORY per_cpu
#else
static int in(int offset) {
  char value;
  asm volatile("inb %1, %0" : "=a"(value) : "d"((short)(0x3f8 + offset)));
  return value;
}
static void put(char c) { asm volatile("outb %0, %1" : : "a"(c), "d"((short)0x3f8)); }
extern volatile int per_cpu asm("%gs:4");
#define PER_CPU_IN_MEMORY (*(volatile int *)0x9004)
#endif

static void print(const char *text) {
  while (*text) put(*text++);
}

void enter(void) {
  print("xv6...\n");
  for (;;) {
    print("$ ");
    for (char key = 0; key != '\n'; put(key)) {
      while (!(in(5) & 1)) {}
      key = in(0);
    }
    copy = original;
    asm volatile("" : : : "memory");
    print(copy.text);
    per_cpu = CHAR_BIT;
    put('0' + PER_CPU_IN_MEMORY);
    put('0' + large % divisor);
    for (char *at = _binary_greeting_start; at < _binary_greeting_end; at++) put(*at);
  }
}
