// Execs 5,000 different programs. Each is a copy of this one, with other numbers in its code.
#include "bench.h"
#include "fcntl.h"
#include "system.h"

enum { PROGRAMS = 5000, STEPS = 4 };
#ifdef __riscv
// lui a0, 0x5eed5
#define MARK 0x5eed5537u
#define LOAD_MARK(value) __asm__ volatile(".4byte 0x5eed5537; srli %0, a0, 12" : "=r"(value) : : "a0")
#define MARK_FOR(number) ((number) << 12 | 0x537)
#else
#define MARK 0x5eed5eedu
#define LOAD_MARK(value) __asm__ volatile("mov $0x5eed5eed, %0" : "=r"(value))
#define MARK_FOR(number) (number)
#endif

#define STEP(name) __attribute__((noinline)) static unsigned name(void) { unsigned value; LOAD_MARK(value); return value; }
STEP(first) STEP(second) STEP(third) STEP(fourth)

static unsigned char image[65536];
// The mark is stored inverted, so that the search for it does not find this variable.
static volatile unsigned unmarked = ~MARK;

// A copy is told from the original by its open descriptor 9, and answers there.
enum { ANSWERS = 9 };

static unsigned work(void) {
  unsigned sum = first() + second() + third() + fourth();
  if (write(ANSWERS, &sum, sizeof sum) > 0) EXIT();

  int self = open("strangers", O_RDONLY), size = read(self, image, sizeof image), ends[2], places[STEPS], found = 0;
  for (int at = 0; at + 4 <= size && found < STEPS; at++)
    if (~*(volatile unsigned *)(image + at) == unmarked) places[found++] = at;
  pipe(ends);
  while (dup(ends[1]) < ANSWERS) {}

  unsigned right = 0;
  for (unsigned number = 0; number < PROGRAMS; number++) {
    for (int i = 0; i < found; i++) *(volatile unsigned *)(image + places[i]) = MARK_FOR(number);
    int copy = open("stranger", O_CREATE | O_WRONLY);
    write(copy, image, number == 0 ? size : places[found - 1] + 4);
    close(copy);
    if (fork() == 0) exec("stranger", (char *[]){"stranger", 0});
    WAIT();
    right += read(ends[0], &sum, sizeof sum) > 0 && sum == STEPS * number;
  }
  return right;
}
