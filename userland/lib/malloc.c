// A first-fit allocator, with a free list in address order. A block in use keeps only its size, just before its memory.
#include "libc.h"

struct hole {
  uint bytes; // the size of the whole block, this header included
  struct hole *next;
} __attribute__((aligned(8)));

enum {
  UNIT = sizeof(struct hole),
  // The heap grows by whole pages, since the 2009 kernel panics on any other amount.
  GROWTH = 4 * XV6_PAGE_BYTES,
  LARGEST = 0x7fff0000,
};

static struct hole *holes;

static uint round_up(uint bytes, uint unit) { return (bytes + unit - 1) / unit * unit; }

static void absorb_next(struct hole *hole) {
  if ((char *)hole + hole->bytes != (char *)hole->next) return;
  hole->bytes += hole->next->bytes;
  hole->next = hole->next->next;
}

static void add_hole(struct hole *hole) {
  struct hole *before = 0, **slot = &holes;
  while (*slot && *slot < hole) {
    before = *slot;
    slot = &before->next;
  }
  hole->next = *slot;
  *slot = hole;
  absorb_next(hole);
  if (before) absorb_next(before);
}

static void *take(uint bytes) {
  for (struct hole **slot = &holes, *hole; (hole = *slot); slot = &hole->next) {
    if (hole->bytes < bytes) continue;
    *slot = hole->next;
    if (hole->bytes > bytes) {
      struct hole *rest = (struct hole *)((char *)hole + bytes);
      *rest = (struct hole){hole->bytes - bytes, hole->next};
      *slot = rest;
    }
    hole->bytes = bytes;
    return hole + 1;
  }
  return 0;
}

REPLACEABLE void *malloc(uint bytes) {
  if (bytes > LARGEST) return 0;
  uint needed = UNIT + round_up(bytes + XV6_BUFFER_MARGIN, UNIT);
  void *memory = take(needed);
  if (memory) return memory;

  // The program may have called sbrk itself, and left the break unaligned.
  uint growth = round_up(needed + UNIT, GROWTH);
  char *start = sbrk(growth);
  if (start == (char *)-1) return 0;
  uint skipped = -(unsigned long)start % UNIT;
  struct hole *fresh = (struct hole *)(start + skipped);
  fresh->bytes = growth - round_up(skipped, UNIT);
  add_hole(fresh);
  return take(needed);
}

REPLACEABLE void free(void *memory) {
  if (memory) add_hole((struct hole *)memory - 1);
}
