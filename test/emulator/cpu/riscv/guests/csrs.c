// The CSR instructions, who may use each register, and the registers that are views of others.
#include "runtime/guest.h"

static void operations(void) {
  WRITE(sscratch, 0xf0f0000000000ff0);
  GIVES(run(SUPERVISOR, CODE("csrrs a0, sscratch, a0"), 0x0f00000000000011), 0xf0f0000000000ff0);
  GIVES(run(SUPERVISOR, CODE("csrrc a0, sscratch, a0"), 0x8000000000000f00), 0xfff0000000000ff1);
  GIVES(run(SUPERVISOR, CODE("csrrsi a0, sscratch, 6")), 0x7ff00000000000f1);
  GIVES(run(SUPERVISOR, CODE("csrrci a0, sscratch, 17")), 0x7ff00000000000f7);
  GIVES(run(SUPERVISOR, CODE("csrrwi a0, sscratch, 31")), 0x7ff00000000000e6);
  GIVES(run(SUPERVISOR, CODE("csrrw a0, sscratch, a0"), -2), 31);
  GIVES(run(SUPERVISOR, CODE("csrrw zero, sscratch, zero; mv a0, zero")), 0);
  EXPECT(READ(sscratch), 0);
}

#define KEEPS(csr, value) ({ u64 before = READ(csr); WRITE(csr, value); EXPECT(READ(csr), value); WRITE(csr, before); })

static void values(void) {
  KEEPS(mscratch, 0xfedcba9876543210);
  KEEPS(mepc, 0xffffffc012345676);
  KEEPS(sepc, 0x3ffffff002);
  KEEPS(mtval, 0xffffffc012345677);
  KEEPS(stval, 0x3fffffffff);
  KEEPS(mcause, INTERRUPT(M_TIMER));
  KEEPS(scause, INTERRUPT(S_EXTERNAL));
  KEEPS(stvec, 0x3ffffff000);
  KEEPS(mtvec, RAM + 0x101);
  KEEPS(mie, 0xaaa);
  KEEPS(satp, SATP(RAM + PAGE));
  KEEPS(mcounteren, 7);
  KEEPS(scounteren, 5);
  EXPECT(READ(mhartid), 0);
  u64 letters = BIT('I' - 'A') | BIT('M' - 'A') | BIT('A' - 'A') | BIT('C' - 'A') | BIT('S' - 'A') | BIT('U' - 'A');
  EXPECT(READ(misa) & letters, letters);
  EXPECT(READ(misa) >> 62, 2);

  // A write with a paging mode that does not exist is ignored as a whole.
  WRITE(satp, 5ul << 60 | 0x1234);
  EXPECT(READ(satp), 0);
  WRITE(medeleg, 0xb1fe);
  EXPECT(READ(medeleg), 0xb1fe);
  WRITE(medeleg, 0);
}

static void access(void) {
  u64 machine[] = {CODE("csrr a0, mstatus"), CODE("csrr a0, mhartid"), CODE("csrw mscratch, a0"), CODE("csrr a0, mip"),
                   CODE("csrci mstatus, 8"), CODE("csrr a0, pmpcfg0"), CODE("csrr a0, mcycle")};
  u64 supervisor[] = {CODE("csrr a0, sstatus"), CODE("csrci sstatus, 2"), CODE("csrw sstatus, a0"), CODE("csrr a0, satp"),
                      CODE("csrw sscratch, a0"), CODE("csrr a0, sepc"), CODE("csrr a0, sip"), CODE("csrw sie, a0")};
  for (u64 i = 0; i < COUNT(machine); i++) {
    RETURNS(run(MACHINE, machine[i]));
    TRAPS(run(SUPERVISOR, machine[i], 9), ILLEGAL);
    EXPECT(last.a0, 9);
    TRAPS(run(USER, machine[i]), ILLEGAL);
  }
  for (u64 i = 0; i < COUNT(supervisor); i++) {
    RETURNS(run(MACHINE, supervisor[i]));
    RETURNS(run(SUPERVISOR, supervisor[i]));
    TRAPS(run(USER, supervisor[i]), ILLEGAL);
  }

  TRAPS(run(MACHINE, CODE("csrw mhartid, zero")), ILLEGAL);
  TRAPS(run(MACHINE, CODE("csrwi cycle, 0")), ILLEGAL);
  TRAPS(run(MACHINE, CODE("csrs mhartid, a0"), 1), ILLEGAL);
  RETURNS(run(MACHINE, CODE("csrrc a0, mhartid, zero; csrrsi a0, mvendorid, 0; csrr a0, marchid; csrr a0, mimpid")));
  TRAPS(run(MACHINE, CODE("csrr a0, 0x8ff")), ILLEGAL);
  // cycleh is for RV32 only.
  TRAPS(run(MACHINE, CODE("csrr a0, 0xc80")), ILLEGAL);
}

static void counters(void) {
  u64 reads[] = {CODE("rdcycle a0"), CODE("rdtime a0"), CODE("rdinstret a0")};
  for (u64 i = 0; i < COUNT(reads); i++) {
    for (int allowed = 0; allowed < 4; allowed++) {
      WRITE(mcounteren, allowed & 1 ? BIT(i) : 7 ^ BIT(i));
      WRITE(scounteren, allowed & 2 ? BIT(i) : 7 ^ BIT(i));
      RETURNS(run(MACHINE, reads[i]));
      TRAPS(run(SUPERVISOR, reads[i]), allowed & 1 ? RETURNED : ILLEGAL);
      TRAPS(run(USER, reads[i]), allowed == 3 ? RETURNED : ILLEGAL);
    }
  }
  u64 cycles = READ(cycle), retired = READ(instret), time = READ(time);
  while (READ(time) < time + 100) {}
  EXPECT(READ(cycle) > cycles, 1);
  EXPECT(READ(instret) > retired, 1);
}

static void views(void) {
  u64 shared = SIE | SPIE | SPP | SUM | MXR, own = MPIE | MPP(3) | TVM | TW | TSR;
  WRITE(mstatus, shared | own);
  EXPECT(READ(sstatus) & (shared | own), shared);
  WRITE(sstatus, 0);
  EXPECT(READ(mstatus) & (shared | own), own);
  WRITE(mstatus, 0);
  WRITE(sstatus, shared | own | MIE | MPRV);
  EXPECT(READ(mstatus) & (shared | own | MIE | MPRV), shared);
  WRITE(mstatus, 0);
  EXPECT(READ(mstatus) >> 32 & 15, 10);
  EXPECT(READ(sstatus) >> 32 & 15, 2);

  WRITE(mideleg, 0xffff);
  EXPECT(READ(mideleg) & 0xaaa, 0x222);
  WRITE(mie, 0xaaa);
  EXPECT(READ(sie), 0x222);
  WRITE(sie, 0);
  EXPECT(READ(mie), 0x888);
  WRITE(mie, 0);
  WRITE(mideleg, BIT(S_TIMER));
  WRITE(sie, 0xaaa);
  EXPECT(READ(mie), BIT(S_TIMER));
  WRITE(mie, 0);

  WRITE(mip, 0xaaa);
  EXPECT(READ(mip), 0x222);
  EXPECT(READ(sip), BIT(S_TIMER));
  WRITE(sip, 0);
  EXPECT(READ(mip), 0x222);
  WRITE(mideleg, 0x222);
  WRITE(sip, 0);
  EXPECT(READ(mip), 0x220);
}

void main(void) {
  operations();
  values();
  access();
  counters();
  views();
}
