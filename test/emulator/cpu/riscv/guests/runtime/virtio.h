// A driver for the virtio block device, in the mmio version that VERSION names.
#include "guest.h"

#define VIRTIO(offset) AT(u32, 0x10001000 + (offset))
enum {
  MAGIC = 0x00, MMIO_VERSION = 0x04, DEVICE_ID = 0x08, VENDOR_ID = 0x0c, DEVICE_FEATURES = 0x10,
  DEVICE_FEATURES_SEL = 0x14, DRIVER_FEATURES = 0x20, DRIVER_FEATURES_SEL = 0x24, GUEST_PAGE_SIZE = 0x28,
  QUEUE_SEL = 0x30, QUEUE_NUM_MAX = 0x34, QUEUE_NUM = 0x38, QUEUE_ALIGN = 0x3c, QUEUE_PFN = 0x40, QUEUE_READY = 0x44,
  QUEUE_NOTIFY = 0x50, INTERRUPT_STATUS = 0x60, INTERRUPT_ACK = 0x64, STATUS = 0x70, QUEUE_DESC = 0x80,
  QUEUE_DRIVER = 0x90, QUEUE_DEVICE = 0xa0, CAPACITY = 0x100
};
enum { ACKNOWLEDGE = 1, DRIVER = 2, DRIVER_OK = 4, FEATURES_OK = 8 };
enum { HAS_NEXT = 1, DEVICE_WRITES = 2 };
enum { DISK_READ = 0, DISK_WRITE = 1, DISK_FLUSH = 4 };
enum { OK, IO_ERROR, UNSUPPORTED };
enum { SECTOR = 512, SLOTS = 16 };

static volatile struct {
  struct { u64 address; u32 length; u16 flags, next; } descriptors[SLOTS];
  struct { u16 flags, index, ring[SLOTS]; } available;
  _Alignas(PAGE) struct { u16 flags, index; struct { u32 id, length; } ring[SLOTS]; } used;
} queue;

// Both arrays are indexed by the first descriptor of a request.
static volatile struct { u32 type, reserved; u64 sector; } headers[SLOTS];
static volatile u8 statuses[SLOTS];

static void start_disk(void) {
  if (VIRTIO(MAGIC) != 0x74726976 || VIRTIO(MMIO_VERSION) != VERSION || VIRTIO(DEVICE_ID) != 2) {
    print("no disk of this version\n");
    __builtin_trap();
  }
  VIRTIO(STATUS) = 0;
  queue.available.index = queue.used.index = 0;
  VIRTIO(STATUS) = ACKNOWLEDGE;
  VIRTIO(STATUS) = ACKNOWLEDGE | DRIVER;
  VIRTIO(DRIVER_FEATURES) = 0;
  VIRTIO(STATUS) = ACKNOWLEDGE | DRIVER | FEATURES_OK;
  VIRTIO(QUEUE_SEL) = 0;
#if VERSION == 1
  VIRTIO(GUEST_PAGE_SIZE) = PAGE;
  VIRTIO(QUEUE_NUM) = SLOTS;
  VIRTIO(QUEUE_ALIGN) = PAGE;
  VIRTIO(QUEUE_PFN) = (u64)&queue / PAGE;
#else
  VIRTIO(QUEUE_NUM) = SLOTS;
  VIRTIO(QUEUE_DESC) = (u64)queue.descriptors;
  VIRTIO(QUEUE_DRIVER) = (u64)&queue.available;
  VIRTIO(QUEUE_DEVICE) = (u64)&queue.used;
  VIRTIO(QUEUE_DESC + 4) = VIRTIO(QUEUE_DRIVER + 4) = VIRTIO(QUEUE_DEVICE + 4) = 0;
  VIRTIO(QUEUE_READY) = 1;
#endif
  VIRTIO(STATUS) = ACKNOWLEDGE | DRIVER | FEATURES_OK | DRIVER_OK;
}

static void describe(int slot, u64 address, u32 length, u16 flags) {
  queue.descriptors[slot].address = address;
  queue.descriptors[slot].length = length;
  queue.descriptors[slot].flags = flags;
  queue.descriptors[slot].next = (slot + 1) % SLOTS;
}

struct buffer { u64 address, length; };

// Makes a request available, in the descriptors from `head` on.
static void offer(int head, u32 type, u64 sector, const struct buffer *buffers, int count) {
  headers[head].type = type;
  headers[head].sector = sector;
  statuses[head] = 0xff;
  describe(head, (u64)&headers[head], sizeof *headers, HAS_NEXT);
  u16 flags = HAS_NEXT | (type == DISK_WRITE ? 0 : DEVICE_WRITES);
  for (int i = 0; i < count; i++) describe((head + 1 + i) % SLOTS, buffers[i].address, buffers[i].length, flags);
  describe((head + 1 + count) % SLOTS, (u64)&statuses[head], 1, DEVICE_WRITES);
  queue.available.ring[queue.available.index % SLOTS] = head;
  FENCE();
  queue.available.index++;
  FENCE();
}

// Waits for all that was offered, and for the interrupt, which it leaves raised.
static void notify_and_wait(void) {
  VIRTIO(QUEUE_NOTIFY) = 0;
  while (queue.used.index != queue.available.index || !(VIRTIO(INTERRUPT_STATUS) & 1)) {}
  FENCE();
}
