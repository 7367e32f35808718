// A 32-bit CPU cannot divide 64-bit numbers, so compilers call these.
#include "libc.h"

#ifndef __LP64__
typedef unsigned long long u64;

REPLACEABLE u64 __udivmoddi4(u64 dividend, u64 divisor, u64 *remainder) {
  u64 quotient = 0;
  // A divisor of 0 goes this way too, and faults as any other division by zero does.
  if (!((dividend | divisor) >> 32) || !divisor) {
    quotient = (uint)dividend / (uint)divisor;
    dividend = (uint)dividend % (uint)divisor;
  } else if (dividend >= divisor) {
    for (int shift = __builtin_clzll(divisor) - __builtin_clzll(dividend); shift >= 0; shift--) {
      quotient <<= 1;
      if (dividend >> shift < divisor) continue;
      dividend -= divisor << shift;
      quotient |= 1;
    }
  }
  if (remainder) *remainder = dividend;
  return quotient;
}

static u64 signed_as(u64 value, int negative) { return negative ? -value : value; }

REPLACEABLE long long __divmoddi4(long long dividend, long long divisor, long long *remainder) {
  u64 rest, quotient = __udivmoddi4(signed_as(dividend, dividend < 0), signed_as(divisor, divisor < 0), &rest);
  if (remainder) *remainder = signed_as(rest, dividend < 0);
  return signed_as(quotient, (dividend < 0) != (divisor < 0));
}

REPLACEABLE u64 __udivdi3(u64 dividend, u64 divisor) { return __udivmoddi4(dividend, divisor, 0); }

REPLACEABLE long long __divdi3(long long dividend, long long divisor) { return __divmoddi4(dividend, divisor, 0); }

REPLACEABLE u64 __umoddi3(u64 dividend, u64 divisor) {
  __udivmoddi4(dividend, divisor, &dividend);
  return dividend;
}

REPLACEABLE long long __moddi3(long long dividend, long long divisor) {
  __divmoddi4(dividend, divisor, &dividend);
  return dividend;
}
#endif
