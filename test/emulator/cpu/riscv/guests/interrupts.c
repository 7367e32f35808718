// The CLINT, Sstc and wfi, and the rules for which interrupt is taken, when, and in which mode.
#include "runtime/guest.h"

#define STCE BIT(63)
#define SOON 2000
#define SPIN CODE("1: j 1b")

static void when_taken(void) {
  u64 nop = CODE("nop"), enable = CODE("li a0, 1; csrsi mstatus, 8; li a0, 2");
  MSIP(0) = 1;
  EXPECT(MSIP(0), 1);
  EXPECT(READ(mip), BIT(M_SOFTWARE));
  RETURNS(run(MACHINE, enable));
  RETURNS(run(USER, nop));
  WRITE(mie, BIT(M_SOFTWARE));
  RETURNS(run(MACHINE, nop));
  FAULTS(run(MACHINE, enable), INTERRUPT(M_SOFTWARE), 0);
  EXPECT(last.epc, enable + 8);
  EXPECT(last.a0, 1);
  // A lower mode cannot hold it off.
  for (u64 mode = USER; mode <= SUPERVISOR; mode++) {
    TRAPS(run(mode, nop), INTERRUPT(M_SOFTWARE));
    EXPECT(last.epc, nop);
  }
  MSIP(0) = 0;
  EXPECT(READ(mip), 0);
  TRAPS(run(SUPERVISOR, CODE("sw a1, (a0); 1: j 1b"), &MSIP(0), 1), INTERRUPT(M_SOFTWARE));
  MSIP(0) = 0;
}

static void delegated(void) {
  u64 nop = CODE("nop");
  WRITE(mie, BIT(S_SOFTWARE));
  WRITE(mip, BIT(S_SOFTWARE));
  TRAPS(run(SUPERVISOR, nop), INTERRUPT(S_SOFTWARE));
  EXPECT(last.handler, MACHINE);

  WRITE(mideleg, 0x222);
  RETURNS(run(MACHINE, CODE("csrsi mstatus, 10; nop; csrci mstatus, 10")));
  RETURNS(run(SUPERVISOR, nop));
  TRAPS(run(USER, nop), INTERRUPT(S_SOFTWARE));
  EXPECT(last.handler, SUPERVISOR);

  // Each of these lets the interrupt in before the next instruction.
  struct { u64 code, length; } ways[] = {
      {CODE("csrsi sstatus, 2; csrci sstatus, 2"), 4},
      {CODE("csrr t0, sstatus; ori t0, t0, 2; csrw sstatus, t0; nop"), 12},
      {CODE("csrci sie, 2; csrsi sstatus, 2; csrsi sie, 2; nop"), 12},
      {CODE("csrci sip, 2; csrsi sstatus, 2; csrsi sip, 2; nop"), 12},
      {CODE("lla t0, 1f; csrw sepc, t0; csrs sstatus, a0; sret; 1: nop"), 20},
  };
  for (u64 i = 0; i < COUNT(ways); i++) {
    TRAPS(run(SUPERVISOR, ways[i].code, SPP | SPIE), INTERRUPT(S_SOFTWARE));
    EXPECT(last.epc, ways[i].code + ways[i].length);
    EXPECT(last.status & (SIE | SPIE | SPP), SPIE | SPP);
  }
  WRITE(mip, 0);
}

static void expect_next(u64 number) {
  TRAPS(run(USER, SPIN), INTERRUPT(number));
  CLEAR(mie, BIT(number));
}

static void order(void) {
  MSIP(0) = 1;
  MTIMECMP(0) = 0;
  WRITE(mip, BIT(S_SOFTWARE) | BIT(S_TIMER));
  WRITE(mie, 0xaaa);
  expect_next(M_SOFTWARE);
  expect_next(M_TIMER);
  expect_next(S_SOFTWARE);
  expect_next(S_TIMER);
}

// Interrupts are still pending from order(). Each vector leaves in a0 the address of the next.
static void vectors(void) {
  u64 machine = CODE(".rept 12; jal a0, machine_trap; .endr"), usual_machine = READ(mtvec);
  u64 supervisor = CODE(".rept 12; jal a0, supervisor_trap; .endr"), usual_supervisor = READ(stvec);
  WRITE(mtvec, machine | 1);
  for (u64 number = M_SOFTWARE; number <= M_TIMER; number += 4) {
    WRITE(mie, BIT(number));
    expect_next(number);
    EXPECT(last.a0 - 4, machine + 4 * number);
  }
  TRAPS(run(USER, CODE("ebreak")), BREAKPOINT);
  EXPECT(last.a0 - 4, machine);
  WRITE(mtvec, usual_machine);

  WRITE(stvec, supervisor | 1);
  for (u64 number = S_SOFTWARE; number <= S_TIMER; number += 4) {
    WRITE(mie, BIT(number));
    expect_next(number);
    EXPECT(last.a0 - 4, supervisor + 4 * number);
  }
  WRITE(medeleg, BIT(BREAKPOINT));
  TRAPS(run(USER, CODE("ebreak")), BREAKPOINT);
  EXPECT(last.a0 - 4, supervisor);
  WRITE(stvec, usual_supervisor);
  WRITE(mip, 0);
  MSIP(0) = 0;
}

static void machine_timer(void) {
  u64 before = MTIME, between = READ(time);
  EXPECT(before <= between && between <= MTIME, 1);
  MTIMECMP(0) = 0x1122334455667788;
  EXPECT(READ(mip), 0);
  AT(u32, (u64)&MTIMECMP(0) + 4) = 0x99;
  EXPECT(MTIMECMP(0), 0x9955667788);
  EXPECT(AT(u32, &MTIMECMP(0)), 0x55667788);
  MTIMECMP(0) = MTIME;
  EXPECT(READ(mip), BIT(M_TIMER));

  u64 waits[] = {SPIN, CODE("1: wfi; j 1b"), CODE("1: addi a0, a0, 1; j 1b"), CODE("auipc a0, 0; jr a0")};
  WRITE(mie, BIT(M_TIMER));
  for (u64 i = 0; i < COUNT(waits); i++) {
    MTIMECMP(0) = MTIME + SOON;
    TRAPS(run(SUPERVISOR, waits[i]), INTERRUPT(M_TIMER));
    EXPECT(MTIME >= MTIMECMP(0), 1);
  }

  // wfi ends for an interrupt that is enabled in mie, even if it cannot be taken.
  MTIMECMP(0) = MTIME + SOON;
  wait_for(BIT(M_TIMER));
  EXPECT(MTIME >= MTIMECMP(0), 1);
  WRITE(mie, BIT(M_TIMER));
  RETURNS(run(MACHINE, CODE("wfi")));
  WRITE(mie, 0);

  // Loops that only watch the clock, or mip, end too.
  MTIMECMP(0) = MTIME + 5 * SOON;
  while (!(READ(mip) & BIT(M_TIMER))) {}
  EXPECT(MTIME >= MTIMECMP(0), 1);
  MTIMECMP(0) = NEVER;
  for (u64 end = MTIME + 5 * SOON; MTIME < end;) {}
  EXPECT(READ(mip), 0);
}

static void supervisor_timer(void) {
  u64 set = CODE("csrw stimecmp, a0");
  WRITE(mcounteren, 2);
  TRAPS(run(SUPERVISOR, set, NEVER), ILLEGAL);
  SET(menvcfg, STCE);
  EXPECT(READ(menvcfg) & STCE, STCE);
  WRITE(mcounteren, 0);
  TRAPS(run(SUPERVISOR, set, NEVER), ILLEGAL);
  WRITE(mcounteren, 2);
  TRAPS(run(USER, set, NEVER), ILLEGAL);

  RETURNS(run(SUPERVISOR, set, 1));
  EXPECT(READ(sip), BIT(S_TIMER));
  RETURNS(run(SUPERVISOR, set, BIT(40)));
  EXPECT(READ(stimecmp), BIT(40));
  EXPECT(READ(sip), 0);
  // The comparison alone now decides the bit.
  SET(mip, BIT(S_TIMER));
  EXPECT(READ(sip), 0);

  WRITE(mie, BIT(S_TIMER));
  u64 waits[] = {CODE("rdtime t0; add t0, t0, a0; csrw stimecmp, t0; csrsi sstatus, 2; 1: j 1b"),
                 CODE("rdtime t0; add t0, t0, a0; csrw stimecmp, t0; 1: wfi; csrsi sstatus, 2; csrci sstatus, 2; j 1b")};
  for (u64 i = 0; i < COUNT(waits); i++) {
    TRAPS(run(SUPERVISOR, waits[i], SOON), INTERRUPT(S_TIMER));
    EXPECT(last.handler, SUPERVISOR);
    EXPECT(READ(time) >= READ(stimecmp), 1);
  }
}

void main(void) {
  EXPECT(at_reset.mtimecmp, 0), EXPECT(at_reset.mip, BIT(M_TIMER)), EXPECT(READ(stimecmp), 0);
  when_taken();
  delegated();
  order();
  vectors();
  machine_timer();
  supervisor_timer();
}
