// Exceptions in each mode: who handles them, what they record, and how mret and sret go back.
#include "runtime/guest.h"

static const u64 modes[] = {USER, SUPERVISOR, MACHINE};

static void expect_trap_from(u64 mode, u64 epc, u64 handler) {
  EXPECT(last.epc, epc);
  EXPECT(last.handler, handler);
  if (handler == MACHINE) EXPECT(last.status & MPP(3), MPP(mode));
  else EXPECT(last.status & SPP, mode == USER ? 0 : SPP);
}

static void exceptions(u64 mode, u64 handler) {
  u64 code = CODE("nop; ecall");
  TRAPS(run(mode, code), ECALL + mode);
  EXPECT(last.tval, 0);
  expect_trap_from(mode, code + 4, mode == USER ? handler : MACHINE);

  code = CODE("li a0, 1; ebreak; li a0, 2");
  TRAPS(run(mode, code), BREAKPOINT);
  EXPECT(last.a0, 1);
  EXPECT(last.tval == 0 || last.tval == last.epc, 1);
  expect_trap_from(mode, code + 4, handler);

  code = CODE(".option rvc; c.nop; c.ebreak");
  TRAPS(run(mode, code), BREAKPOINT);
  expect_trap_from(mode, code + 2, handler);

  code = CODE(".word 0x0000000b");
  TRAPS(run(mode, code), ILLEGAL);
  EXPECT(last.tval == 0 || last.tval == 0xb, 1);
  expect_trap_from(mode, code, handler);

  code = CODE("li a1, 5; lw a1, 12(a0)");
  FAULTS(run(mode, code, NOWHERE), LOAD_DENIED, NOWHERE + 12);
  EXPECT(last.a1, 5);
  expect_trap_from(mode, code + 4, handler);

  FAULTS(run(mode, STORE, NOWHERE), STORE_DENIED, NOWHERE);
  FAULTS(run(mode, CODE("lb zero, (a0)"), NOWHERE), LOAD_DENIED, NOWHERE);
  FAULTS(run(mode, CODE("jalr a1, a0"), NOWHERE), FETCH_DENIED, NOWHERE);
  expect_trap_from(mode, NOWHERE, handler);
}

static void edges_of_memory(void) {
  RETURNS(run(MACHINE, STORE, RAM_END - 8, 77));
  GIVES(run(MACHINE, LOAD, RAM_END - 8), 77);
  FAULTS(run(MACHINE, LOAD, RAM_END), LOAD_DENIED, RAM_END);
  TRAPS(run(MACHINE, LOAD, RAM_END - 4), LOAD_DENIED);
  FAULTS(run(MACHINE, LOAD, 0), LOAD_DENIED, 0);
  // The upper half of an address counts.
  RETURNS(run(MACHINE, LOAD, RAM));
  FAULTS(run(MACHINE, LOAD, BIT(32) + RAM), LOAD_DENIED, BIT(32) + RAM);
  FAULTS(run(MACHINE, STORE, BIT(52) + RAM_END - 8), STORE_DENIED, BIT(52) + RAM_END - 8);
  u64 beyond = BIT(32) + LOAD;
  FAULTS(run(MACHINE, CODE("jr a0"), beyond), FETCH_DENIED, beyond);
}

static void misaligned_atomics(void) {
  u64 page = new_page();
  u64 codes[] = {CODE("amoadd.w a0, a1, (a0)"), CODE("amoswap.d a0, a1, (a0)"), CODE("lr.w a0, (a0)")};
  for (u64 i = 0; i < COUNT(codes); i++) {
    run(MACHINE, codes[i], page + 2, -1);
    // Either "misaligned" or "access fault" is allowed.
    EXPECT(last.cause >= LOAD_MISALIGNED && last.cause <= STORE_DENIED, 1);
    EXPECT(last.tval, page + 2);
    EXPECT(AT(u64, page), 0);
  }
}

static void reserved_encodings(void) {
  static const u32 encodings[] = {
      0x0000,     0x0004,     // c.addi4spn of 0
      0x8000,                 // quadrant 0, funct3 4
      0x2001,                 // c.addiw to x0
      0x6101,     0x6081,     // c.addi16sp and c.lui of 0
      0x9c41,     0x9c61,     // after c.subw and c.addw
      0x4002,     0x6002,     // c.lwsp and c.ldsp to x0
      0x8002,                 // c.jr x0
      0x00007003, 0x00004023, // a load and a store with no such width
      0x00002063, 0x00001067, // a branch and a jalr with no such funct3
      0x04001013, 0x0200101b, // slli by 64, slliw by 32
      0xfe000033, 0x0200103b, // no such funct7, and mulhw
      0x0000002f, 0x1010202f, // amoadd of a byte, and lr with a second source
      0x00004073, 0x000000f3, // SYSTEM with funct3 4, and ecall with a destination
      0x00002007,             // flw, with no floating point or with it off
      0xffffffff,
  };
  u64 page = new_page();
  for (u64 i = 0; i < COUNT(encodings); i++) {
    AT(u32, page) = encodings[i];
    __asm__ volatile("fence.i");
    TRAPS(run(MACHINE, page), ILLEGAL);
    EXPECT(last.epc, page);
  }
}

static void delegation_is_by_cause(void) {
  WRITE(medeleg, BIT(BREAKPOINT));
  WRITE(scause, 0);
  run(USER, CODE("unimp"));
  EXPECT(last.handler, MACHINE);
  EXPECT(READ(scause), 0);
  run(USER, CODE("ebreak"));
  EXPECT(last.handler, SUPERVISOR);

  WRITE(medeleg, BIT(ECALL + SUPERVISOR));
  u64 usual = READ(stvec);
  WRITE(stvec, CODE("csrr a0, scause; ebreak"));
  TRAPS(run(SUPERVISOR, CODE("ecall")), BREAKPOINT);
  EXPECT(last.a0, ECALL + SUPERVISOR);
  WRITE(stvec, usual);
}

static void enables_are_stacked(void) {
  WRITE(medeleg, BIT(BREAKPOINT));
  run(MACHINE, CODE("csrsi mstatus, 8; ebreak"));
  EXPECT(last.status & (MIE | MPIE), MPIE);
  run(MACHINE, CODE("ebreak"));
  EXPECT(last.status & (MIE | MPIE), 0);
  run(SUPERVISOR, CODE("csrsi sstatus, 2; ebreak"));
  EXPECT(last.status & (SIE | SPIE), SPIE);
  run(SUPERVISOR, CODE("ebreak"));
  EXPECT(last.status & (SIE | SPIE), 0);
  WRITE(medeleg, 0);

  u64 mret = CODE("csrw mstatus, a0; csrw mepc, a1; mret"), sret = CODE("csrw sstatus, a0; csrw sepc, a1; sret");
  u64 read_mstatus = CODE("csrr a0, mstatus"), ecall = CODE("ecall");
  for (int enabled = 0; enabled < 2; enabled++) {
    RETURNS(run(MACHINE, mret, MPP(MACHINE) | enabled * MPIE, read_mstatus));
    EXPECT(last.a0 & (MPP(3) | MPIE | MIE), MPIE | enabled * MIE);
    for (u64 from = SUPERVISOR; from <= MACHINE; from += 2) {
      for (u64 to = USER; to <= SUPERVISOR; to++) {
        TRAPS(run(from, sret, to * SPP | (enabled ? SPIE : SIE), ecall), ECALL + to);
        EXPECT(last.status & (SPP | SPIE | SIE), SPIE | enabled * SIE);
      }
    }
  }
  for (u64 i = 0; i < COUNT(modes); i++) TRAPS(run(MACHINE, mret, MPP(modes[i]), ecall), ECALL + modes[i]);
}

static void privileged_instructions(void) {
  u64 sret = CODE("sret"), flush = CODE("sfence.vma"), wfi = CODE("wfi");
  u64 read_satp = CODE("csrr a0, satp"), write_satp = CODE("csrw satp, zero");
  TRAPS(run(USER, CODE("mret")), ILLEGAL);
  TRAPS(run(SUPERVISOR, CODE("mret")), ILLEGAL);
  TRAPS(run(USER, sret), ILLEGAL);
  TRAPS(run(USER, flush), ILLEGAL);
  TRAPS(run(USER, wfi), ILLEGAL);

  for (int trapped = 0; trapped < 2; trapped++) {
    WRITE(mstatus, trapped * TVM);
    TRAPS(run(SUPERVISOR, flush), trapped ? ILLEGAL : RETURNED);
    TRAPS(run(SUPERVISOR, read_satp), trapped ? ILLEGAL : RETURNED);
    TRAPS(run(SUPERVISOR, write_satp), trapped ? ILLEGAL : RETURNED);
    RETURNS(run(MACHINE, flush));
    RETURNS(run(MACHINE, read_satp));
  }
  WRITE(mstatus, TW);
  TRAPS(run(SUPERVISOR, wfi), ILLEGAL);
  WRITE(mstatus, TSR);
  TRAPS(run(SUPERVISOR, sret), ILLEGAL);
  WRITE(sepc, CODE("ecall"));
  TRAPS(run(MACHINE, sret), ECALL + USER);
}

static void reservations(void) {
  static u64 word;
  GIVES(run(MACHINE, CODE("lr.d t0, (a0); sc.d a0, t0, (a0)"), &word), 0);
  // In each of these the sc fails: first in a handler, then after an mret.
  GIVES(run(MACHINE, CODE("lla t0, 1f; csrrw t1, mtvec, t0; lr.d t0, (a0); ecall; 1: sc.d a0, t0, (a0); csrw mtvec, t1"), &word), 1);
  GIVES(run(MACHINE, CODE("lla t0, 1f; csrw mepc, t0; csrs mstatus, a1; lr.d t0, (a0); mret; 1: sc.d a0, t0, (a0)"), &word, MPP(MACHINE)), 1);
}

void main(void) {
  reservations();
  for (int delegated = 0; delegated < 2; delegated++) {
    WRITE(medeleg, delegated ? 0xffff & ~BIT(ECALL + SUPERVISOR) : 0);
    for (u64 i = 0; i < COUNT(modes); i++) exceptions(modes[i], delegated && modes[i] != MACHINE ? SUPERVISOR : MACHINE);
  }
  edges_of_memory();
  misaligned_atomics();
  reserved_encodings();
  delegation_is_by_cause();
  enables_are_stacked();
  privileged_instructions();
}
