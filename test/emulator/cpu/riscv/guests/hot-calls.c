// Loops that run long enough to be translated again, after which the code, the tables or the mode change under them.
#include "runtime/guest.h"

#define TIMES 1000000ul
#define CALLER 0x10000ul
#define CALLEE (CALLER + PAGE)
#define VALUE 0x20000ul

static u64 root;

static u64 page_adding(u64 amount) {
  u64 page = new_page();
  AT(u64, page) = (u64)RET << 32 | ADDI_A0(amount);
  return page;
}

// A copy of a loop, in which "jal 99b + 4096" calls the next page. It counts a1 down, and adds up in a0.
static u64 page_with_copy(u64 code) {
  u64 page = new_page();
  for (u64 at = 0; at < 128; at += 4) AT(u32, page + at) = AT(u32, code + at);
  return page;
}

static void callee_changes_between_runs(u64 loop) {
  u64 caller = page_with_copy(loop), callee = page_adding(1);
  map(root, CALLER, caller, X);
  map(root, CALLEE, callee, X);
  GIVES(run(SUPERVISOR, CALLER, 0, 2 * TIMES), 2 * TIMES);
  AT(u32, callee) = ADDI_A0(2);
  GIVES(run(SUPERVISOR, CALLER, 0, TIMES), 2 * TIMES);
  map(root, CALLEE, page_adding(3), X);
  GIVES(run(SUPERVISOR, CALLER, 0, TIMES), 3 * TIMES);

  // The same caller has another neighbour at another address, and in another space.
  map(root, BIT(32) + CALLER, caller, X);
  map(root, BIT(32) + CALLEE, page_adding(4), X);
  GIVES(run(SUPERVISOR, BIT(32) + CALLER, 0, TIMES), 4 * TIMES);
  u64 other = new_space();
  map(other, CALLER, caller, X | U);
  map(other, CALLEE, page_adding(5), X | U);
  use_space(other);
  GIVES(run(USER, CALLER, 0, TIMES), 5 * TIMES);
  map(other, CALLEE, callee, X);
  FAULTS(run(USER, CALLER, 0, 10), FETCH_PAGE_FAULT, CALLEE);
  use_space(root);
  GIVES(run(SUPERVISOR, CALLER, 0, TIMES), 3 * TIMES);

  map(root, CALLEE, callee, R);
  FAULTS(run(SUPERVISOR, CALLER, 7, 10), FETCH_PAGE_FAULT, CALLEE);
  EXPECT(last.a0, 7);
  EXPECT(last.a1, 10);
}

// The loop stores a2 at VALUE each time round, and at the address held by VALUE + 8 when a1 is 1000.
static void callee_changes_in_the_loop(void) {
  u64 loop = CODE("mv t1, ra; lui t2, 0x20; li t3, 1000; 1: jal 99b + 4096; addi a1, a1, -1; mv t4, t2;"
                  "bne a1, t3, 2f; ld t4, 8(t2); 2: sd a2, (t4); bne a1, t3, 3f; sfence.vma; 3: bnez a1, 1b; jr t1");
  u64 callee = page_adding(1), data = new_page();
  map(root, CALLER, page_with_copy(loop), X);
  map(root, CALLEE, callee, X);
  map(root, VALUE, data, R | W);
  AT(u64, data + 8) = callee;
  GIVES(run(SUPERVISOR, CALLER, 0, TIMES, (u64)RET << 32 | ADDI_A0(2)), TIMES + 1000);
  AT(u64, data + 8) = (u64)entry_for(root, CALLEE, 0);
  GIVES(run(SUPERVISOR, CALLER, 0, TIMES, ENTRY(page_adding(3), V | X)), 2 * TIMES + 1000);
  FAULTS(run(SUPERVISOR, CALLER, 0, TIMES, 0), FETCH_PAGE_FAULT, CALLEE);
  EXPECT(last.a0, 3 * (TIMES - 1000));
}

// The callee keeps its return address on the stack, and in the end returns past the loop.
static void callee_returns_elsewhere(void) {
  u64 callee = CODE("addi sp, sp, -16; sd ra, 8(sp); addi a0, a0, 1; seqz t0, a1; slli t0, t0, 3; add t0, t0, ra;"
                    "sd t0, 8(sp); ld ra, 8(sp); addi sp, sp, 16");
  map(root, CALLER, page_with_copy(CODE("mv t1, ra; 1: jal 99b + 4096; addi a1, a1, -1; j 1b; jr t1")), X);
  map(root, CALLEE, page_with_copy(callee), X);
  GIVES(run(SUPERVISOR, CALLER, 0, TIMES), TIMES + 1);
}

static void callee_faults(void) {
  u64 data = new_page();
  AT(u64, data + PAGE - 8) = 1;
  map(root, VALUE, data, R);
  map(root, CALLER, page_with_copy(CODE("1: jal 99b + 4096; addi a1, a1, -1; seqz t0, a1; add a2, a2, t0; j 1b")), X);
  map(root, CALLEE, page_with_copy(CODE("addi a0, a0, 1; mv a3, ra; ld t0, (a2); add a0, a0, t0")), X);
  FAULTS(run(SUPERVISOR, CALLER, 0, TIMES, VALUE + PAGE - 8), LOAD_PAGE_FAULT, VALUE + PAGE);
  EXPECT(last.epc, CALLEE + 8);
  EXPECT(last.a0, 2 * TIMES + 1);
  EXPECT(last.a3, CALLER + 4);
}

// Each system call switches tables twice, and counts in a page that the user's table maps elsewhere.
static void system_calls(void) {
  u64 user = new_space(), kernels = new_page(), users = new_page(), usual = READ(stvec);
  map(root, VALUE, kernels, R | W);
  map(user, VALUE, users, R | W | U);
  use_space(user);
  WRITE(medeleg, BIT(ECALL));
  WRITE(stvec, CODE("csrrw t1, satp, a2; sfence.vma; ld t0, (a0); addi t0, t0, 2; sd t0, (a0); csrw satp, t1;"
                    "sfence.vma; csrr t0, sepc; addi t0, t0, 4; csrw sepc, t0; sret"));
  u64 loop = CODE("1: li t2, 100; 2: ld t0, (a0); addi t0, t0, 1; sd t0, (a0); addi t2, t2, -1; bnez t2, 2b;"
                  "ecall; addi a1, a1, -1; bnez a1, 1b");
  RETURNS(run(USER, FOR_USER(loop), VALUE, 10000, SATP(root)));
  EXPECT(AT(u64, users), 1000000);
  EXPECT(AT(u64, kernels), 20000);
  WRITE(stvec, usual);
  use_space(root);
}

static volatile u64 ticks;

__attribute__((interrupt("machine"), aligned(4))) static void tick(void) {
  ticks++;
  MTIMECMP(0) = MTIME + 1000;
}

__attribute__((noinline, aligned(PAGE))) static u64 mix(u64 state, volatile u64 *cell) {
  *cell += state >> 7;
  return state * 6364136223846793005 + *cell % 1009;
}

__attribute__((noinline, aligned(PAGE))) static u64 churn(void) {
  volatile u64 cells[16];
  u64 state = 1;
  for (u64 i = 0; i < COUNT(cells); i++) cells[i] = i;
  for (u64 i = 0; i < TIMES; i++) state = mix(state, &cells[state >> 60]) ^ i;
  return state;
}

static void interrupts_change_nothing(void) {
  u64 undisturbed = churn(), usual = READ(mtvec), disturbed;
  WRITE(mtvec, tick);
  MTIMECMP(0) = 0;
  WRITE(mie, BIT(M_TIMER));
  SET(mstatus, MIE);
  do disturbed = churn();
  while (ticks < 20 && disturbed == undisturbed);
  CLEAR(mstatus, MIE);
  WRITE(mtvec, usual);
  EXPECT(disturbed, undisturbed);
}

void main(void) {
  use_space(root = new_space());
  callee_changes_between_runs(CODE("mv t1, ra; 1: jal 99b + 4096; addi a1, a1, -1; bnez a1, 1b; jr t1"));
  callee_changes_between_runs(CODE("mv t1, ra; 1: auipc ra, 1; jalr -4(ra); addi a1, a1, -1; bnez a1, 1b; jr t1"));
  callee_changes_in_the_loop();
  callee_returns_elsewhere();
  callee_faults();
  system_calls();
  interrupts_change_nothing();
}
