#include "bench.h"

// The depth is volatile, so that no compiler works the answer out beforehand.
static volatile int depth = 43;

static unsigned fibonacci(int n) { return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2); }

static unsigned work(void) { return fibonacci(depth); }
