#include "libc.h"

typedef unsigned long __attribute__((may_alias)) word;

static int is_aligned(const void *address) { return (unsigned long)address % sizeof(word) == 0; }

REPLACEABLE uint strlen(const char *text) {
  const char *end = text;
  while (*end) end++;
  return end - text;
}

REPLACEABLE int strcmp(const char *left, const char *right) {
  for (uint i = 0;; i++) {
    int difference = (uchar)left[i] - (uchar)right[i];
    if (difference || !left[i]) return difference;
  }
}

REPLACEABLE char *strcpy(char *to, const char *from) {
  uint i = 0;
  do to[i] = from[i];
  while (from[i++]);
  return to;
}

// As in xv6, and unlike in ISO C, strchr never finds the final NUL.
REPLACEABLE char *strchr(const char *text, char wanted) {
  while (*text && *text != wanted) text++;
  return *text ? (char *)text : 0;
}

// As in xv6, atoi takes no sign and skips no space.
REPLACEABLE int atoi(const char *digits) {
  uint value = 0;
  for (uint digit; (digit = *digits - '0') < 10; digits++) value = 10 * value + digit;
  return value;
}

REPLACEABLE void *memset(void *to, int byte, uint bytes) {
  char *at = to;
  word pattern = (uchar)byte * (~0ul / 0xff);
  for (; bytes && !is_aligned(at); bytes--) *at++ = byte;
  for (; bytes >= sizeof(word); bytes -= sizeof(word), at += sizeof(word)) *(word *)at = pattern;
  while (bytes--) *at++ = byte;
  return to;
}

REPLACEABLE void *memmove(void *to, const void *from, int bytes) {
  char *out = to;
  const char *in = from;
  if (out > in && out < in + bytes) {
    while (bytes-- > 0) out[bytes] = in[bytes];
    return to;
  }
  int i = 0;
  if (is_aligned(out) && is_aligned(in))
    for (; i + (int)sizeof(word) <= bytes; i += sizeof(word)) *(word *)(out + i) = *(const word *)(in + i);
  for (; i < bytes; i++) out[i] = in[i];
  return to;
}

// Compilers call these two on their own, to copy and compare structures.

REPLACEABLE void *memcpy(void *to, const void *from, uint bytes) { return memmove(to, from, bytes); }

REPLACEABLE int memcmp(const void *left, const void *right, uint bytes) {
  const uchar *a = left, *b = right;
  for (uint i = 0; i < bytes; i++)
    if (a[i] != b[i]) return a[i] - b[i];
  return 0;
}
