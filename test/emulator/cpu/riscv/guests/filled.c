// Pages that a hot loop has filled, and that something else than a plain load is the first to look at.
#include "runtime/virtio.h"

static u64 unused = RAM + (32 << 20);

static u64 filled(u8 byte, u64 head) {
  u64 page = unused += 2 * PAGE;
  run(MACHINE, CODE("1: sb a1, (a0); addi a0, a0, 1; bne a0, a2, 1b"), page, byte, page + PAGE);
  AT(u64, page) = head;
  return page;
}

void main(void) {
  for (int i = 0; i < 100; i++) filled(1, 0);

  // Code: an instruction in the head, and then in the fill, where 0x0505 is addi a0, a0, 1.
  GIVES(run(MACHINE, filled(0, LI_A0(7) | (u64)RET << 32)), 7);
  u64 code = filled(5, LI_A0(0) | (u64)LI_A0(0) << 32);
  AT(u32, code + PAGE) = RET;
  GIVES(run(MACHINE, code), (PAGE - 8) / 2);

  // A load that ends in one.
  GIVES(run(MACHINE, LOAD, filled(3, 0x1122334455667788) - 4), 0x5566778800000000);
  GIVES(run(MACHINE, LOAD, filled(3, 0) + PAGE - 4), 0x03030303);

  // A page table, whose first entry is its head.
  u64 root = new_space(), target = filled(9, 42), table = filled(0, ENTRY(target, V | R));
  *entry_for(root, 0, 1) = ENTRY(table, V);
  use_space(root);
  GIVES(run(SUPERVISOR, LOAD, 0), 42);
  GIVES(run(SUPERVISOR, LOAD, 8), 0x0909090909090909);
  TRAPS(run(SUPERVISOR, LOAD, PAGE), LOAD_PAGE_FAULT);

  // The disk reads one and writes part of another. Then its sector is put back.
  u64 saved = filled(0, 0), from = filled(0xab, 17), to = filled(0xcd, 0);
  const u64 pages[] = {saved, from, to, saved};
  start_disk();
  for (int i = 0; i < 4; i++) {
    offer(0, i % 2 ? DISK_WRITE : DISK_READ, 0, &(struct buffer){pages[i], SECTOR}, 1);
    notify_and_wait();
  }
  EXPECT(AT(u64, to), 17);
  EXPECT(AT(u64, to + SECTOR - 4), 0xcdcdcdcdabababab);

  // Thousands of other pages are used, which the host puts where these were. The code and the page table hold.
  for (int i = 0; i < 3000; i++) {
    u64 page = filled(0, i);
    AT(u64, page + PAGE / 2) = i;
  }
  GIVES(run(MACHINE, code), (PAGE - 8) / 2);
  GIVES(run(SUPERVISOR, LOAD, 0), 42);
  AT(u64, target) = 43;
  GIVES(run(SUPERVISOR, LOAD, 0), 43);
  AT(u64, table) = ENTRY(from, V | R);
  use_space(root);
  GIVES(run(SUPERVISOR, LOAD, 0), 17);

  // The disk reads across two pages that were first used in the other order.
  u64 second = filled(0x22, 0);
  AT(u64, second + PAGE / 2) = AT(u64, second + 64) = 0;
  AT(u64, second - 8) = 0x1111;
  const u64 places[] = {second - 8, to, saved};
  for (int i = 0; i < 3; i++) {
    offer(0, i % 2 ? DISK_READ : DISK_WRITE, 0, &(struct buffer){places[i], SECTOR}, 1);
    notify_and_wait();
  }
  EXPECT(AT(u64, to), 0x1111);
  EXPECT(AT(u64, to + 16), 0x2222222222222222);
}
