#include "bench.h"

enum { LIMIT = 500000, ROUNDS = 600 };
static char composite[LIMIT];

static unsigned work(void) {
  unsigned primes = 0;
  for (int round = 0; round < ROUNDS; round++) {
    for (int i = 0; i < LIMIT; i++) composite[i] = 0;
    for (int i = 2; i < LIMIT; i++) {
      if (composite[i]) continue;
      primes++;
      for (int multiple = 2 * i; multiple < LIMIT; multiple += i) composite[multiple] = 1;
    }
  }
  return primes;
}
