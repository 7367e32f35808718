  .section .text.start, "ax"
  .globl _start, enter, returned, machine_trap, supervisor_trap
_start:
  csrr a0, mhartid
  addi t0, a0, 1
  slli t0, t0, 13
  lla sp, stacks
  add sp, sp, t0
  lla t0, machine_trap
  csrw mtvec, t0
  lla t0, supervisor_trap
  csrw stvec, t0
  # The last PMP entry allows everything, and leaves the others to the guest.
  li t0, -1
  csrw pmpaddr15, t0
  li t0, 0x1f << 56
  csrw pmpcfg2, t0
  tail start

  .macro callers_registers operation
  lla t0, caller
  .set offset, 0
  .irp register, ra, sp, s0, s1, s2, s3, s4, s5, s6, s7, s8, s9, s10, s11
  \operation \register, offset(t0)
  .set offset, offset + 8
  .endr
  .endm

# enter(a0, a1, a2, code, mode) comes back at the first trap.
enter:
  callers_registers sd
  li t0, 0x1880
  csrc mstatus, t0
  slli a4, a4, 11
  csrs mstatus, a4
  csrw mepc, a3
  lla ra, returned
  mret
returned:
  ecall

  .balign 4
supervisor_trap:
  csrr t1, scause
  csrr t2, sepc
  csrr t3, stval
  csrr t4, sstatus
  li t5, 1
passed_on:
  ecall

  .balign 4
machine_trap:
  csrr t0, mepc
  lla t6, passed_on
  beq t0, t6, 1f
  csrr t1, mcause
  csrr t2, mepc
  csrr t3, mtval
  csrr t4, mstatus
  li t5, 3
1:
  li t0, 1 << 17
  csrc mstatus, t0
  lla t0, last
  .set offset, 0
  .irp register, a0, a1, a2, a3, t1, t2, t3, t4, t5
  sd \register, offset(t0)
  .set offset, offset + 8
  .endr
  ld t1, caller
  bnez t1, 2f
  tail stray_trap
2:
  callers_registers ld
  sd zero, 0(t0)
  ret

  .bss
  .balign 16
caller:
  .space 14 * 8
stacks:
  .space 8 << 13
