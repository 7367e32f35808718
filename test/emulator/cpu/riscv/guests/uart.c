// The 16550. It prints a prompt, and then expects three lines, each of which it sends back in upper case.
#include "runtime/guest.h"

enum { NOTHING = 1, EMPTY = 2, RECEIVED = 4, FIFOS_ON = 0xc0, DIVISOR_LATCH = 0x80, EIGHT_BITS = 3 };

static void registers(void) {
  EXPECT(UART(LSR), 0x60);
  EXPECT(UART(IIR), NOTHING);
  EXPECT(UART(IER), 0);
  UART(SCRATCH) = 0xa5;
  EXPECT(UART(SCRATCH), 0xa5);

  // With the latch set, the first two registers are the divisor, and nothing is sent.
  UART(LCR) = DIVISOR_LATCH;
  UART(DATA) = 3;
  UART(IER) = 1;
  u64 divisor = UART(IER) << 8 | UART(DATA);
  UART(IER) = 0;
  UART(LCR) = EIGHT_BITS;
  EXPECT(divisor, 0x103);
  EXPECT(UART(LCR), EIGHT_BITS);
  UART(FCR) = 7;
  EXPECT(UART(IIR), FIFOS_ON | NOTHING);
}

static void transmit_interrupt(void) {
  UART(IER) = ON_EMPTY;
  u8 enabled = UART(IER), first = UART(IIR), second = UART(IIR);
  UART(IER) = 0;
  CLAIM(0) = CLAIM(0);
  EXPECT(enabled, ON_EMPTY);
  EXPECT(first, FIFOS_ON | EMPTY);
  EXPECT(second, FIFOS_ON | NOTHING);

  // Each byte brings another interrupt, whether the driver reads IIR or not. Once it stops sending, so do they.
  int claims = 0;
  UART(IER) = ON_EMPTY;
  for (const char *text = "one at a time\n";; text++) {
    wait_for(BIT(M_EXTERNAL));
    claims += CLAIM(0) == UART_SOURCE;
    if (*text == ' ') (void)UART(IIR);
    CLAIM(0) = UART_SOURCE;
    if (!*text) break;
    UART(DATA) = *text;
  }
  for (u64 end = MTIME + 1000; MTIME < end;) {}
  u64 pending = READ(mip);
  UART(IER) = 0;
  EXPECT(claims, 15);
  EXPECT(pending, 0);
}

static char line[1000];
static u64 length;

// Whether the line is complete.
static int take_byte(void) {
  char byte = line[length++] = UART(DATA);
  return byte == '\n';
}

static void answer(void) {
  for (u64 i = 0; i < length; i++) put(line[i] >= 'a' && line[i] <= 'z' ? line[i] - 32 : line[i]);
  length = 0;
}

static void receive_by_polling(void) {
  print("$ ");
  do {
    while (!(UART(LSR) & DATA_READY)) {}
  } while (!take_byte());
  answer();
}

static void receive_by_interrupt(u64 dawdle) {
  int is_complete = 0, is_as_promised = 1;
  UART(IER) = ON_RECEIVE;
  print("$ ");
  while (!is_complete) {
    wait_for(BIT(M_EXTERNAL));
    is_as_promised &= CLAIM(0) == UART_SOURCE;
    for (u64 end = MTIME + dawdle; MTIME < end;) {}
    while (!is_complete && UART(LSR) & DATA_READY) {
      is_as_promised &= (UART(IIR) & 7) == RECEIVED;
      is_complete = take_byte();
    }
    CLAIM(0) = UART_SOURCE;
  }
  UART(IER) = 0;
  answer();
  EXPECT(is_as_promised, 1);
}

void main(void) {
  PRIORITY(UART_SOURCE) = 1;
  ENABLED(0) = BIT(UART_SOURCE);
  registers();
  transmit_interrupt();
  receive_by_polling();
  receive_by_interrupt(0);
  receive_by_interrupt(2000);
  EXPECT(UART(LSR), 0x60);
}
