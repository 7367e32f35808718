// Prints a checksum for each operation on `float` and `double`, over seeded random operands. The host runs this too.
#ifdef NATIVE
#include <stdio.h>
#else
#include "types.h"
#include "user.h"
#endif
#if defined NATIVE || defined __riscv
#define PRINT(...) printf(__VA_ARGS__)
#else
#define PRINT(...) printf(1, __VA_ARGS__)
#endif

typedef unsigned long long u64;
static u64 state = SEED;

static u64 random_word(void) {
  state = state * 6364136223846793005ull + 1442695040888963407ull;
  return state ^ state >> 29;
}
static unsigned below(unsigned limit) { return (unsigned)(random_word() >> 32) % limit; }

// Runs of zeros and ones give ties, carries and exact results.
static u64 random_bits(void) {
  u64 bits = random_word(), run = (1ull << below(64)) - 1;
  return below(2) ? bits : below(2) ? bits | run : (bits & ~run) | below(2);
}

static u64 random_float(int exponent_bits, int fraction_bits) {
  unsigned all_ones = (1 << exponent_bits) - 1, middle = all_ones / 2;
  unsigned any = below(1 << 30);
  unsigned fields[] = {any % 2, all_ones - any % 2, any % all_ones, middle / 2 - any % 30, middle + any % 4, middle + 70 - any % 100};
  u64 fraction = below(8) ? random_bits() >> (64 - fraction_bits) : 0;
  return (u64)(any >> 29 << exponent_bits | fields[below(6)]) << fraction_bits | fraction;
}

union float_bits { float value; unsigned bits; };
union double_bits { double value; u64 bits; };
// NaNs differ between CPUs in their sign and payload.
static u64 of_float(float value) { return value != value ? 1 : (union float_bits){value}.bits; }
static u64 of_double(double value) { return value != value ? 1 : (union double_bits){value}.bits; }
static float any_float(void) { return (union float_bits){.bits = random_float(8, 23)}.value; }
static double any_double(void) { return (union double_bits){.bits = random_float(11, 52)}.value; }

#define OPERANDS(type)                                     \
  static volatile type type##_a, type##_b;                 \
  __attribute__((noinline)) static void next_##type(void) { \
    type##_a = any_##type();                               \
    type##_b = below(8) ? any_##type() : below(2) ? type##_a : -type##_a; \
    bits = random_bits();                                  \
    i = (long long)bits >> below(64);                      \
  }
static volatile u64 bits;
static volatile long long i;
OPERANDS(float)
OPERANDS(double)

#define CHECK(type, expression)                                                   \
  {                                                                               \
    u64 sum = 0;                                                                  \
    for (int round = 0; round < ROUNDS; round++) {                                \
      next_##type();                                                              \
      type a = type##_a, b = type##_b;                                            \
      sum = (sum ^ sum >> 31) * 0x100000001b3ull + (u64)(expression);             \
      (void)a, (void)b;                                                           \
    }                                                                             \
    PRINT("%s: %u\n", #type " " #expression, (unsigned)(sum ^ sum >> 32));        \
  }

#define CHECK_CONVERSIONS(type)                                                                     \
  CHECK(type, of_##type((int)i)) CHECK(type, of_##type((unsigned)i))                                \
  CHECK(type, of_##type(i)) CHECK(type, of_##type((u64)i))                                          \
  CHECK(type, a >= -0x1p31 && a < 0x1p31 ? (int)a : 0) CHECK(type, a > -1 && a < 0x1p32 ? (unsigned)a : 0) \
  CHECK(type, a >= -0x1p63 && a < 0x1p63 ? (long long)a : 0) CHECK(type, a > -1 && a < 0x1p64 ? (u64)a : 0) \
  CHECK(type, of_float(a)) CHECK(type, of_double(a)) CHECK(type, of_##type(-a))                     \
  CHECK(type, a == b) CHECK(type, a != b) CHECK(type, a < b) CHECK(type, a <= b)                    \
  CHECK(type, a > b) CHECK(type, a >= b) CHECK(type, __builtin_isunordered(a, b))

#define CHECK_ARITHMETIC(type) \
  CHECK(type, of_##type(a + b)) CHECK(type, of_##type(a - b)) CHECK(type, of_##type(a * b)) CHECK(type, of_##type(a / b))

#define CHECK_128_BITS(type)                                                                  \
  CHECK(type, of_##type((__int128)i * (long long)bits)) CHECK(type, of_##type((unsigned __int128)i * bits)) \
  CHECK(type, a > -0x1p127 && a < 0x1p127 ? (__int128)a >> 30 : 0) CHECK(type, a > -1 && a < 0x1p127 ? (unsigned __int128)a >> 30 : 0)

int main(void) {
  CHECK_CONVERSIONS(float) CHECK_CONVERSIONS(double) CHECK_ARITHMETIC(float)
  // The x87 rounds a double twice, and a 32-bit CPU has no integers of 128 bits.
#ifndef __i386__
  CHECK_ARITHMETIC(double) CHECK_128_BITS(float) CHECK_128_BITS(double)
#endif
  return 0;
}
