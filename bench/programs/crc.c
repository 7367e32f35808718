// CRC-32, once from a table and once a bit at a time.
#include "bench.h"

enum { BYTES = 65536, ROUNDS = 1200 };
static unsigned char data[BYTES];
static unsigned table[256];

static unsigned eight_steps(unsigned crc) {
  for (int bit = 0; bit < 8; bit++) crc = crc & 1 ? crc >> 1 ^ 0xedb88320 : crc >> 1;
  return crc;
}

static unsigned work(void) {
  unsigned seed = 1, crc = ~0u;
  for (int i = 0; i < BYTES; i++) data[i] = next_random(&seed);
  for (int i = 0; i < 256; i++) table[i] = eight_steps(i);
  for (int round = 0; round < ROUNDS; round++) {
    for (int i = 0; i < BYTES; i++) crc = table[(crc ^ data[i]) & 0xff] ^ crc >> 8;
    for (int i = 0; i < BYTES; i++) crc = eight_steps(crc ^ data[i]);
  }
  return crc;
}
