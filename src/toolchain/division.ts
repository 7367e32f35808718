/**
 * The functions of libgcc with which 32-bit x86 code divides 64-bit numbers. A 64-bit host's GCC comes without them.
 * They are weak, so that a tree's own versions win.
 */
export const DIVISION_SOURCE = `
typedef unsigned long long u64;
typedef long long i64;
#define WEAK __attribute__((weak))

static u64 divide(u64 n, u64 d, u64 *remainder) {
  u64 r = 0;
  int i;
  if (d == 0) __asm__ volatile("divl %0" : : "c"(0) : "eax", "edx");
  for (i = 0; i < 64; i++) {
    int carry = r >> 63;
    r = r << 1 | n >> 63;
    n <<= 1;
    if (carry || r >= d) r -= d, n |= 1;
  }
  if (remainder) *remainder = r;
  return n;
}

static i64 divide_signed(i64 n, i64 d, i64 *remainder) {
  u64 r, q = divide(n < 0 ? -(u64)n : n, d < 0 ? -(u64)d : d, &r);
  if (remainder) *remainder = n < 0 ? -r : r;
  return (n < 0) != (d < 0) ? -q : q;
}

WEAK u64 __udivmoddi4(u64 n, u64 d, u64 *r) { return divide(n, d, r); }
WEAK u64 __udivdi3(u64 n, u64 d) { return divide(n, d, 0); }
WEAK u64 __umoddi3(u64 n, u64 d) { return divide(n, d, &n), n; }
WEAK i64 __divmoddi4(i64 n, i64 d, i64 *r) { return divide_signed(n, d, r); }
WEAK i64 __divdi3(i64 n, i64 d) { return divide_signed(n, d, 0); }
WEAK i64 __moddi3(i64 n, i64 d) { return divide_signed(n, d, &n), n; }
`;
