// Random changes, from SEED, to code and to the tables that map it, between calls that are checked against a model.
// A page adds its amount to a0, calls the next page unless it is a leaf, and adds a word that lies beside its code.
#include "runtime/guest.h"

enum { SPACES = 3, SLOTS = 5, FRAMES = 7, STEPS = 400, WORD = 64, NOT_MAPPED = -1 };
#define CODE_AT(slot) (0x10000 + (slot) * PAGE)
#define WRITABLE_AT(slot) (0x400000 + (slot) * PAGE)

static struct { u64 address, amount, word, is_leaf; } frames[FRAMES];
static struct { u64 root; int frames[SLOTS]; } spaces[SPACES], *space = spaces;

static u64 below(u64 limit) {
  static u64 state = SEED;
  state = state * 6364136223846793005 + 1442695040888963407;
  return (state >> 33) % limit;
}

static void load_frame(int frame) {
  u64 is_leaf = frames[frame].is_leaf = below(2), address = frames[frame].address;
  u64 code = is_leaf ? CODE("nop; auipc t0, 0; lw t0, 60(t0); add a0, a0, t0")
                     : CODE("nop; addi sp, sp, -16; sd ra, (sp); jal 99b + 4096; ld ra, (sp); addi sp, sp, 16;"
                            "auipc t0, 0; lw t0, 40(t0); add a0, a0, t0");
  for (u64 at = 4; at < 40; at += 4) AT(u32, address + at) = AT(u32, code + at);
  AT(u32, address) = ADDI_A0(frames[frame].amount = below(3));
}

static void remap(typeof(space) in, int slot) {
  int frame = in->frames[slot] = below(12) ? below(FRAMES) : NOT_MAPPED;
  *entry_for(in->root, CODE_AT(slot), 0) = frame == NOT_MAPPED ? 0 : ENTRY(frames[frame].address, V | R | X);
  *entry_for(in->root, WRITABLE_AT(slot), 0) = frame == NOT_MAPPED ? 0 : ENTRY(frames[frame].address, V | R | W);
  FLUSH();
}

static void store_through_alias(int slot) {
  int frame = space->frames[slot];
  if (frame == NOT_MAPPED) return;
  u64 store = CODE("sw a1, (a0)");
  if (below(2)) run(SUPERVISOR, store, WRITABLE_AT(slot), ADDI_A0(frames[frame].amount = below(3)));
  else run(SUPERVISOR, store, WRITABLE_AT(slot) + WORD, frames[frame].word = below(1000));
}

static void call(int slot, u64 times) {
  u64 amounts = 0, words = 0, loop = CODE("mv t1, ra; 1: jalr a1; addi a2, a2, -1; bnez a2, 1b; jr t1");
  run(SUPERVISOR, loop, 0, CODE_AT(slot), times);
  for (; slot < SLOTS && space->frames[slot] != NOT_MAPPED; slot++) {
    int frame = space->frames[slot];
    amounts += frames[frame].amount;
    words += frames[frame].word;
    if (frames[frame].is_leaf) return EXPECT(last.cause == RETURNED ? last.a0 : -1, times * (amounts + words));
  }
  EXPECT(last.cause == FETCH_PAGE_FAULT && last.tval == CODE_AT(slot) ? last.a0 : -1, amounts);
}

void main(void) {
  for (int i = 0; i < FRAMES; i++) frames[i].address = new_page(), load_frame(i);
  for (int i = 0; i < SPACES; i++) {
    spaces[i].root = new_space();
    for (int slot = 0; slot < SLOTS; slot++) remap(&spaces[i], slot);
  }
  use_space(space->root);
  for (int step = 0; step < STEPS; step++) {
    switch (below(8)) {
      case 0: load_frame(below(FRAMES)); break;
      case 1: remap(&spaces[below(SPACES)], below(SLOTS)); break;
      case 2: store_through_alias(below(SLOTS)); break;
      case 3: use_space((space = &spaces[below(SPACES)])->root); break;
    }
    int slot = below(SLOTS);
    call(slot, below(12) ? 3 : 150000);
  }
}
