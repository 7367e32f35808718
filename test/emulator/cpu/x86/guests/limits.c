// QEMU checks no limits and no rights on an access, so what is expected here comes from Intel's manual alone.
#include "runtime/guest.h"

static u8 process[3 * 4096] __attribute__((aligned(4096)));
void *memcpy(void *, const void *, u32);

// Runs code at the start of a segment of 0x2000 bytes, less `short_by`.
static void run_confined(u32 short_by, u32 code, u32 eax, u32 ecx) {
  memcpy(process, (void *)code, 32);
  DESCRIBE(SPARE, (u32)process, 0x1fff - short_by, PRESENT | BIG | EXECUTABLE | RING(3));
  DESCRIBE(SPARE_2, (u32)process, 0x1fff - short_by, PRESENT | BIG | DATA | RING(3));
  next.cs = SPARE | 3, next.ds = SPARE_2 | 3, next.esp = 0x1800;
  run(3, 0, eax, 0, ecx);
}

static void through_fs(u32 rights, u32 limit, u32 code, u32 offset) {
  DESCRIBE(SPARE, (u32)process, limit, PRESENT | rights);
  next.fs = SPARE;
  run(0, code, offset);
}

void main(void) {
  for (u32 short_by = 0; short_by <= 8; short_by += 8) {
    u32 end = 0x2000 - short_by;
    RETURNS(run_confined(short_by, LOAD, end - 4, 0));
    FAULTS(run_confined(short_by, LOAD, end - 3, 0), PROTECTION, 0);
    FAULTS(run_confined(short_by, STORE, -4, 0), PROTECTION, 0);
    FAULTS(run_confined(short_by, CODE("mov %%eax, %%ebp; mov (%%ebp), %%eax"), end, 0), STACK, 0);
    EXPECT(last.eip, 2);
    FAULTS(run_confined(short_by, CODE("xor %%esp, %%esp; push %%eax"), 0, 0), STACK, 0);
    EXPECT(last.esp, 0);
    // A transfer past the limit faults at the instruction, which has changed nothing.
    u32 transfers[] = {
        CODE("push %%eax; jmp *%%eax"), CODE("push %%eax; call *%%eax"), CODE("push %%eax; ret"), CODE("push %%eax; ret $8"),
        CODE("push %%eax; jmp .+0x2000"), CODE("push %%eax; call .+0x2000"), CODE("push %%eax; jnz .+0x2000"), CODE("push %%eax; loop .-8")};
    for (u32 i = 0; i < sizeof transfers / sizeof *transfers; i++) {
      FAULTS(run_confined(short_by, transfers[i], end, 5), PROTECTION, 0);
      EXPECT(last.eip, 1), EXPECT(last.esp, 0x1800 - 4), EXPECT(last.ecx, 5);
    }
    RETURNS(run_confined(short_by, CODE("jz .+0x2000; loop .-8"), 0, 1));
    FAULTS(run_confined(short_by, CODE("mov %%eax, %%cs:0x1000"), 0, 0), PROTECTION, 0);
    GIVES(run_confined(short_by, CODE("movzbl %%cs:0, %%eax"), 0, 0), 0x2e);
    FAULTS(run_confined(short_by, CODE("mov $0x1000, %%edi; rep stosb"), 0xee, 0x5000), PROTECTION, 0);
    EXPECT(last.edi, end), EXPECT(last.ecx, 0x6000 - end), EXPECT(process[end - 1], 0xee), EXPECT(process[0x2000], 0);
  }

  u32 load = CODE("mov %%fs:(%%eax), %%ax"), store = CODE("incb %%fs:(%%eax)");
  FAULTS(run(0, load), PROTECTION, 0);
  RETURNS(through_fs(READ_ONLY, 9, load, 8));
  FAULTS(through_fs(READ_ONLY, 9, load, 9), PROTECTION, 0);
  FAULTS(through_fs(READ_ONLY, 9, store, 0), PROTECTION, 0);
  FAULTS(through_fs(GROWS_DOWN, 9, load, 9), PROTECTION, 0);
  RETURNS(through_fs(GROWS_DOWN, 9, store, 10));
  FAULTS(through_fs(GROWS_DOWN, 9, load, 0xffff), PROTECTION, 0);
  RETURNS(through_fs(GROWS_DOWN | BIG, 9, load, 0xffff));
  FAULTS(run(0, CODE("mov %%eax, %%ds; mov (%%eax), %%eax"), 0), PROTECTION, 0);
  // Nor does it refuse paging without protected mode.
  FAULTS(run(0, CODE("mov %%eax, %%cr0"), 0x80000010), PROTECTION, 0);
}
