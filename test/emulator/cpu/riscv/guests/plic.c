// The PLIC, with the disk and the UART as its sources. Printing disturbs the UART, so checks come after the fact.
#include "runtime/virtio.h"

enum { M_CONTEXT, S_CONTEXT, OTHER_HART_CONTEXT = 3 };
#define BOTH (BIT(DISK_SOURCE) | BIT(UART_SOURCE))

static u64 buffer;

static void raise_disk(void) {
  offer(0, DISK_READ, 0, &(struct buffer){buffer, SECTOR}, 1);
  notify_and_wait();
  while (!(PENDING & BIT(DISK_SOURCE))) {}
}

static void finish_disk(int context) {
  VIRTIO(INTERRUPT_ACK) = 1;
  CLAIM(context) = DISK_SOURCE;
}

static void registers(void) {
  EXPECT(PENDING, 0);
  EXPECT(CLAIM(M_CONTEXT), 0);
  PRIORITY(DISK_SOURCE) = 7;
  ENABLED(S_CONTEXT) = BOTH;
  THRESHOLD(S_CONTEXT) = 5;
  EXPECT(PRIORITY(DISK_SOURCE), 7);
  EXPECT(PRIORITY(UART_SOURCE), 0);
  EXPECT(ENABLED(S_CONTEXT), BOTH);
  EXPECT(ENABLED(M_CONTEXT), 0);
  EXPECT(THRESHOLD(S_CONTEXT), 5);
  EXPECT(THRESHOLD(M_CONTEXT), 0);
}

static void masking(void) {
  raise_disk();
  EXPECT(READ(mip), BIT(S_EXTERNAL));
  THRESHOLD(S_CONTEXT) = 7;
  EXPECT(READ(mip), 0);
  THRESHOLD(S_CONTEXT) = 0;
  EXPECT(READ(mip), BIT(S_EXTERNAL));
  PRIORITY(DISK_SOURCE) = 0;
  EXPECT(READ(mip), 0);
  EXPECT(PENDING, BIT(DISK_SOURCE));
  ENABLED(M_CONTEXT) = BOTH;
  PRIORITY(DISK_SOURCE) = 1;
  EXPECT(READ(mip), BIT(S_EXTERNAL) | BIT(M_EXTERNAL));

  // One context gets it.
  EXPECT(CLAIM(OTHER_HART_CONTEXT), 0);
  EXPECT(CLAIM(M_CONTEXT), DISK_SOURCE);
  EXPECT(CLAIM(S_CONTEXT), 0);
  EXPECT(PENDING, 0);
  EXPECT(READ(mip), 0);
  finish_disk(M_CONTEXT);
  EXPECT(CLAIM(M_CONTEXT), 0);
}

static void traps(void) {
  WRITE(mideleg, BIT(S_EXTERNAL));
  raise_disk();
  WRITE(mie, BIT(M_EXTERNAL));
  TRAPS(run(USER, CODE("1: j 1b")), INTERRUPT(M_EXTERNAL));
  WRITE(mie, BIT(S_EXTERNAL));
  TRAPS(run(USER, CODE("1: j 1b")), INTERRUPT(S_EXTERNAL));
  EXPECT(last.handler, SUPERVISOR);
  WRITE(mie, 0);
  ENABLED(M_CONTEXT) = 0;

  // Changing another bit of mip does not make the PLIC's signal stick.
  SET(mip, BIT(S_SOFTWARE));
  CLEAR(mip, BIT(S_SOFTWARE));
  EXPECT(CLAIM(S_CONTEXT), DISK_SOURCE);
  EXPECT(READ(mip), 0);

  // A source that is claimed waits for its completion before it interrupts again.
  VIRTIO(INTERRUPT_ACK) = 1;
  offer(0, DISK_READ, 0, &(struct buffer){buffer, SECTOR}, 1);
  notify_and_wait();
  EXPECT(READ(mip), 0);
  EXPECT(CLAIM(S_CONTEXT), 0);
  CLAIM(S_CONTEXT) = DISK_SOURCE;
  wait_for(BIT(S_EXTERNAL));
  EXPECT(CLAIM(S_CONTEXT), DISK_SOURCE);
  finish_disk(S_CONTEXT);
}

static void expect_first(u32 disk_priority, u32 uart_priority, u32 expected) {
  PRIORITY(DISK_SOURCE) = disk_priority;
  PRIORITY(UART_SOURCE) = uart_priority;
  raise_disk();
  UART(IER) = ON_EMPTY;
  while (PENDING != BOTH) {}
  u32 first = CLAIM(S_CONTEXT), second = CLAIM(S_CONTEXT), third = CLAIM(S_CONTEXT);
  UART(IER) = 0;
  CLAIM(S_CONTEXT) = UART_SOURCE;
  finish_disk(S_CONTEXT);
  EXPECT(first, expected);
  EXPECT(second, DISK_SOURCE + UART_SOURCE - expected);
  EXPECT(third, 0);
}

static volatile u32 claimed_by_other;

void other_hart(u64 hart) {
  wait_for(BIT(S_EXTERNAL));
  claimed_by_other = CLAIM(OTHER_HART_CONTEXT);
}

void main(void) {
  buffer = new_page();
  start_disk();
  registers();
  masking();
  traps();
  expect_first(2, 1, DISK_SOURCE);
  expect_first(1, 2, UART_SOURCE);
  expect_first(3, 3, DISK_SOURCE);

  ENABLED(S_CONTEXT) = 0;
  ENABLED(OTHER_HART_CONTEXT) = BOTH;
  offer(0, DISK_READ, 0, &(struct buffer){buffer, SECTOR}, 1);
  notify_and_wait();
  while (!claimed_by_other) {}
  EXPECT(claimed_by_other, DISK_SOURCE);
  EXPECT(READ(mip), 0);
}
