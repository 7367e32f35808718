// virtio-blk, on a disk of 64 sectors in which each 32-bit word holds its own offset.
// It leaves sectors 10 to 13 full of 0xab, a function at the start of sector 20, and zeros after that in the sector.
#include "runtime/virtio.h"

enum { SECTORS = 64 };

static u8 transfer_all(int head, u32 type, u64 sector, const struct buffer *buffers, int count) {
  offer(head, type, sector, buffers, count);
  notify_and_wait();
  VIRTIO(INTERRUPT_ACK) = 1;
  return statuses[head];
}

static u8 transfer(u32 type, u64 sector, u64 address, u64 length) {
  return transfer_all(0, type, sector, &(struct buffer){address, length}, 1);
}

static int holds(u64 address, u64 offset, u64 length) {
  for (u64 at = 0; at < length; at += 4)
    if (AT(u32, address + at) != offset + at) return 0;
  return 1;
}

static void registers(void) {
  EXPECT(VIRTIO(VENDOR_ID), 0x554d4551);
  EXPECT(VIRTIO(STATUS), ACKNOWLEDGE | DRIVER | FEATURES_OK | DRIVER_OK);
  EXPECT(VIRTIO(QUEUE_NUM_MAX) >= SLOTS, 1);
  EXPECT(VIRTIO(CAPACITY), SECTORS);
  EXPECT(VIRTIO(CAPACITY + 4), 0);
  EXPECT(VIRTIO(INTERRUPT_STATUS), 0);
#if VERSION == 1
  EXPECT(VIRTIO(QUEUE_PFN), (u64)&queue / PAGE);
#else
  EXPECT(VIRTIO(QUEUE_READY), 1);
  // VIRTIO_F_VERSION_1.
  VIRTIO(DEVICE_FEATURES_SEL) = 1;
  EXPECT(VIRTIO(DEVICE_FEATURES) & 1, 1);
#endif
  // The next slot on the bus is empty.
  EXPECT(VIRTIO(0x1000 + MAGIC), 0x74726976);
  EXPECT(VIRTIO(0x1000 + DEVICE_ID), 0);
}

static void reading(void) {
  u64 page = new_page(), other = new_page();
  offer(5, DISK_READ, 3, &(struct buffer){page, 2 * SECTOR}, 1);
  notify_and_wait();
  EXPECT(statuses[5], OK);
  EXPECT(holds(page, 3 * SECTOR, 2 * SECTOR), 1);
  EXPECT(AT(u32, page + 2 * SECTOR), 0);
  EXPECT(queue.used.ring[0].id, 5);
  EXPECT(queue.used.ring[0].length, 2 * SECTOR + 1);
  EXPECT(VIRTIO(INTERRUPT_STATUS), 1);
  VIRTIO(INTERRUPT_ACK) = 1;
  EXPECT(VIRTIO(INTERRUPT_STATUS), 0);

  // Buffers need not be whole sectors, if their sum is.
  struct buffer pieces[] = {{other + 8, 100}, {page, 1436}};
  EXPECT(transfer_all(14, DISK_READ, SECTORS - 3, pieces, 2), OK);
  EXPECT(holds(other + 8, (SECTORS - 3) * SECTOR, 100) && holds(page, (SECTORS - 3) * SECTOR + 100, 1436), 1);

  u64 large = RAM + (32 << 20) + 12;
  EXPECT(transfer(DISK_READ, 0, large, SECTORS * SECTOR), OK);
  EXPECT(holds(large, 0, SECTORS * SECTOR), 1);

  int right = 0;
  for (int i = 0; i < 3 * SLOTS; i++)
    right += transfer_all(i % SLOTS, DISK_READ, i, &(struct buffer){page, SECTOR}, 1) == OK &&
             holds(page, i * SECTOR, SECTOR) && queue.used.ring[(queue.used.index - 1) % SLOTS].id == i % SLOTS;
  EXPECT(right, 3 * SLOTS);
}

static void writing(void) {
  u64 page = new_page(), back = new_page();
  for (u64 at = 0; at < PAGE; at++) AT(u8, page + at) = 0xab;
  EXPECT(transfer(DISK_WRITE, 10, page, 2 * SECTOR), OK);
  EXPECT(queue.used.ring[(queue.used.index - 1) % SLOTS].length, 1);
  struct buffer pieces[] = {{page + 1, 1000}, {page + 2000, 24}};
  EXPECT(transfer_all(0, DISK_WRITE, 12, pieces, 2), OK);
  EXPECT(transfer_all(0, DISK_FLUSH, 0, 0, 0), OK);
  EXPECT(transfer(DISK_READ, 9, back, 6 * SECTOR), OK);
  EXPECT(holds(back, 9 * SECTOR, SECTOR) && holds(back + 5 * SECTOR, 14 * SECTOR, SECTOR), 1);
  EXPECT(AT(u32, back + SECTOR), 0xabababab);
  EXPECT(AT(u32, back + 5 * SECTOR - 4), 0xabababab);
}

static void errors(void) {
  u64 page = new_page();
  for (u32 type = DISK_READ; type <= DISK_WRITE; type++) {
    EXPECT(transfer(type, SECTORS, page, SECTOR), IO_ERROR);
    EXPECT(transfer(type, SECTORS - 1, page, 2 * SECTOR), IO_ERROR);
    EXPECT(transfer(type, BIT(32) + 1, page, SECTOR), IO_ERROR);
    EXPECT(transfer(type, BIT(55) + 1, page, SECTOR), IO_ERROR);
    EXPECT(transfer(type, 1, page, 100), IO_ERROR);
  }
  EXPECT(AT(u64, page), 0);
  EXPECT(transfer(0x66, 0, page, SECTOR), UNSUPPORTED);
  EXPECT(transfer(DISK_READ, 1, page, SECTOR), OK);
}

static void reading_over_code(void) {
  u64 code = new_page(), source = new_page();
  AT(u64, source) = (u64)RET << 32 | ADDI_A0(2);
  EXPECT(transfer(DISK_WRITE, 20, source, SECTOR), OK);
  u64 repeat = CODE("mv t1, ra; 1: jalr a1; addi a2, a2, -1; bnez a2, 1b; mv ra, t1");
  for (u64 times = 1; times <= 2000000; times *= 2000000) {
    AT(u64, code) = (u64)RET << 32 | ADDI_A0(1);
    GIVES(run(SUPERVISOR, repeat, 0, code, times), times);
    EXPECT(transfer(DISK_READ, 20, code, SECTOR), OK);
    GIVES(run(SUPERVISOR, repeat, 0, code, times), 2 * times);
  }
}

// Sector 20 ends in zeros, which are entries that are not valid.
static void reading_over_a_page_table(void) {
  u64 root = new_space(), address = 63 * PAGE;
  map(root, address, new_page(), R);
  use_space(root);
  RETURNS(run(SUPERVISOR, LOAD, address));
  EXPECT(transfer(DISK_READ, 20, (u64)entry_for(root, 0, 0), SECTOR), OK);
  FLUSH();
  TRAPS(run(SUPERVISOR, LOAD, address), LOAD_PAGE_FAULT);
}

static void several_after_a_reset(void) {
  VIRTIO(STATUS) = 0;
  EXPECT(VIRTIO(STATUS), 0);
  EXPECT(VIRTIO(VERSION == 1 ? QUEUE_PFN : QUEUE_READY), 0);
  start_disk();
  u64 page = new_page(), heads = 0;
  for (int i = 0; i < 5; i++) offer(3 * i, DISK_READ, 50 - 2 * i, &(struct buffer){page + i * SECTOR, SECTOR}, 1);
  notify_and_wait();
  for (int i = 0; i < 5; i++) {
    EXPECT(statuses[3 * i] == OK && holds(page + i * SECTOR, (50 - 2 * i) * SECTOR, SECTOR), 1);
    heads |= BIT(queue.used.ring[i].id);
  }
  EXPECT(heads, 011111);
}

void main(void) {
  start_disk();
  registers();
  reading();
  writing();
  errors();
  reading_over_code();
  reading_over_a_page_table();
  several_after_a_reset();
}
