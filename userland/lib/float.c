// On a CPU with no floating point, compilers call these routines for `float` and `double`. They follow IEEE 754, and
// round to the nearest, with ties to even. Where the standard leaves a choice they do what RISC-V hardware does: every
// NaN result is the same quiet NaN, and a conversion to an integer saturates.
//
// Each routine unpacks its operands, computes with 63 bits, and rounds once as it packs the result.
#include "libc.h"

#ifdef __riscv
typedef unsigned long long u64;
typedef unsigned __int128 u128;

// The widths of a format's fields.
struct format {
  int exponent_bits, fraction_bits;
};
#define SINGLE ((struct format){8, 23})
#define DOUBLE ((struct format){11, 52})

// The kinds are in the order of their magnitudes.
enum kind { ZERO, FINITE, INFINITE, NOT_A_NUMBER };

// A finite value is significand * 2^(exponent - TOP), and bit TOP of its significand is set. In a result, bit 0 is also
// set if any bits below it were lost, which is all that rounding needs to know of them.
enum { TOP = 62 };
struct real {
  u64 significand;
  int exponent;
  char kind, negative;
};

static struct real special(enum kind kind, int negative) { return (struct real){0, 0, kind, negative}; }

static u64 shift_right_sticky(u64 value, int count) {
  return count > 63 ? value != 0 : value >> count | (value >> count << count != value);
}

// Returns significand * 2^scale.
static struct real normalized(int negative, u64 significand, int scale) {
  if (!significand) return special(ZERO, negative);
  if (significand >> (TOP + 1)) significand = shift_right_sticky(significand, 1), scale++;
  for (int step = 32; !(significand >> TOP); step /= 2)
    if (!(significand >> (TOP + 1 - step))) significand <<= step, scale -= step;
  return (struct real){significand, scale + TOP, FINITE, negative};
}

static struct real unpack(u64 bits, struct format format) {
  int all_ones = (1 << format.exponent_bits) - 1, field = bits >> format.fraction_bits & all_ones;
  int negative = bits >> (format.exponent_bits + format.fraction_bits);
  u64 fraction = bits & ((1ull << format.fraction_bits) - 1);
  if (field == all_ones) return special(fraction ? NOT_A_NUMBER : INFINITE, negative);
  if (!field) return normalized(negative, fraction, 1 - all_ones / 2 - format.fraction_bits);
  return (struct real){fraction << (TOP - format.fraction_bits) | 1ull << TOP, field - all_ones / 2, FINITE, negative};
}

static u64 pack(struct real value, struct format format) {
  int all_ones = (1 << format.exponent_bits) - 1, field = value.exponent + all_ones / 2;
  u64 infinity = (u64)all_ones << format.fraction_bits;
  u64 sign = (u64)value.negative << (format.exponent_bits + format.fraction_bits);
  if (value.kind == NOT_A_NUMBER) return infinity | 1ull << (format.fraction_bits - 1);
  if (value.kind == ZERO) return sign;
  if (value.kind == INFINITE || field >= all_ones) return sign | infinity;
  if (field < 1) value.significand = shift_right_sticky(value.significand, 1 - field), field = 1;

  int dropped = TOP - format.fraction_bits;
  u64 nudge = (1ull << (dropped - 1)) - 1 + (value.significand >> dropped & 1);
  // The leading bit adds 1 to the exponent field. So does a carry from rounding, which may thus reach infinity.
  return sign | (((u64)(field - 1) << format.fraction_bits) + ((value.significand + nudge) >> dropped));
}

static int is_smaller(struct real a, struct real b) {
  if (a.kind != b.kind) return a.kind < b.kind;
  return a.exponent != b.exponent ? a.exponent < b.exponent : a.significand < b.significand;
}

static struct real negated(struct real value) {
  value.negative = !value.negative;
  return value;
}

static struct real add(struct real a, struct real b) {
  if (is_smaller(a, b)) return add(b, a);
  int subtracts = a.negative != b.negative;
  if (subtracts && !is_smaller(b, a)) return special(a.kind >= INFINITE ? NOT_A_NUMBER : ZERO, 0);
  if (a.kind != FINITE || b.kind == ZERO) return a;
  u64 aligned = shift_right_sticky(b.significand, a.exponent - b.exponent);
  return normalized(a.negative, subtracts ? a.significand - aligned : a.significand + aligned, a.exponent - TOP);
}

static struct real multiply(struct real a, struct real b) {
  if (a.kind < b.kind) return multiply(b, a);
  int negative = a.negative != b.negative;
  if (a.kind >= INFINITE) return special(b.kind == ZERO ? NOT_A_NUMBER : a.kind, negative);
  u128 product = (u128)a.significand * b.significand;
  return normalized(negative, product >> 64 | ((u64)product != 0), a.exponent + b.exponent - 2 * TOP + 64);
}

static struct real divide(struct real a, struct real b) {
  int negative = a.negative != b.negative;
  if (a.kind == NOT_A_NUMBER || b.kind == NOT_A_NUMBER || (a.kind == b.kind && a.kind != FINITE))
    return special(NOT_A_NUMBER, 0);
  if (a.kind != FINITE || b.kind != FINITE) return special(a.kind > b.kind ? INFINITE : ZERO, negative);

  // An operand has at most 53 bits, which leaves room for long division in digits of 10 bits.
  enum { DIGIT_BITS = 10, DIGITS = 6 };
  u64 rest = a.significand >> DIGIT_BITS, divisor = b.significand >> DIGIT_BITS, quotient = 0;
  for (int i = 0; i < DIGITS; i++) {
    rest <<= DIGIT_BITS;
    quotient = (quotient << DIGIT_BITS) + rest / divisor;
    rest %= divisor;
  }
  return normalized(negative, quotient | (rest != 0), a.exponent - b.exponent - DIGITS * DIGIT_BITS);
}

// Returns -1, 0 or 1 as a is less than, equal to or greater than b, and `unordered` if either is a NaN.
static long compare(struct real a, struct real b, long unordered) {
  if (a.kind == NOT_A_NUMBER || b.kind == NOT_A_NUMBER) return unordered;
  if (a.kind == ZERO && b.kind == ZERO) return 0;
  long order = a.negative != b.negative ? 1 : is_smaller(b, a) - is_smaller(a, b);
  return a.negative ? -order : order;
}

static struct real from_integer(int negative, u128 bits) {
  u128 magnitude = negative ? -bits : bits;
  int scale = 0;
  for (; magnitude >> 64; scale++) magnitude = magnitude >> 1 | (magnitude & 1);
  return normalized(negative, magnitude, scale);
}

// Truncates to an integer type, whose values other than the negative ones have `bits` bits.
static u128 to_integer(struct real value, int bits, int is_signed) {
  u128 largest = ~(u128)0 >> (128 - bits);
  if (value.kind == NOT_A_NUMBER) return largest;
  if (value.kind == ZERO || value.exponent < 0 || (value.negative && !is_signed)) return 0;
  if (value.kind == INFINITE || value.exponent >= bits) return value.negative ? ~largest : largest;
  u128 magnitude = (u128)value.significand << (127 - TOP) >> (127 - value.exponent);
  return value.negative ? -magnitude : magnitude;
}

// The routines' names come from GCC's machine modes: sf is float, df is double, and si, di and ti are integers of 32,
// 64 and 128 bits.
#define INTEGER_ROUTINES(type, mode, integer, integer_mode)                                       \
  REPLACEABLE type __float##integer_mode##mode(integer i) { return to_##mode(from_integer(i < 0, i)); } \
  REPLACEABLE type __floatun##integer_mode##mode(unsigned integer i) { return to_##mode(from_integer(0, i)); } \
  REPLACEABLE integer __fix##mode##integer_mode(type a) { return to_integer(from_##mode(a), 8 * sizeof(integer) - 1, 1); } \
  REPLACEABLE unsigned integer __fixuns##mode##integer_mode(type a) { return to_integer(from_##mode(a), 8 * sizeof(integer), 0); }

#define ARITHMETIC(type, mode, name, result)    \
  REPLACEABLE type __##name##mode##3(type x, type y) { \
    struct real a = from_##mode(x), b = from_##mode(y); \
    return to_##mode(result);                   \
  }

// The caller compares the result with 0 in the way that the name says, and that must be false for a NaN, except in ne.
#define COMPARISON(type, mode, name, unordered) \
  REPLACEABLE long __##name##mode##2(type a, type b) { return compare(from_##mode(a), from_##mode(b), unordered); }

#define ROUTINES(type, mode, word, format)                                                              \
  union mode { type value; word bits; };                                                                \
  static struct real from_##mode(type value) { return unpack((union mode){.value = value}.bits, format); } \
  static type to_##mode(struct real value) { return (union mode){.bits = pack(value, format)}.value; }  \
  ARITHMETIC(type, mode, add, add(a, b))                                                                \
  ARITHMETIC(type, mode, sub, add(a, negated(b)))                                                       \
  ARITHMETIC(type, mode, mul, multiply(a, b))                                                           \
  ARITHMETIC(type, mode, div, divide(a, b))                                                             \
  COMPARISON(type, mode, eq, 1) COMPARISON(type, mode, ne, 1)                                           \
  COMPARISON(type, mode, lt, 1) COMPARISON(type, mode, le, 1)                                           \
  COMPARISON(type, mode, gt, -1) COMPARISON(type, mode, ge, -1)                                         \
  REPLACEABLE long __unord##mode##2(type a, type b) { return compare(from_##mode(a), from_##mode(b), 2) == 2; } \
  INTEGER_ROUTINES(type, mode, int, si)                                                                 \
  INTEGER_ROUTINES(type, mode, long long, di)                                                           \
  INTEGER_ROUTINES(type, mode, __int128, ti)

ROUTINES(float, sf, uint, SINGLE)
ROUTINES(double, df, u64, DOUBLE)

REPLACEABLE double __extendsfdf2(float a) { return to_df(from_sf(a)); }
REPLACEABLE float __truncdfsf2(double a) { return to_sf(from_df(a)); }
#endif
