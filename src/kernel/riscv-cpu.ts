import { decode } from '../emulator/cpu/riscv/decode.js';
import { RISCV } from '../emulator/cpu/riscv/isa.js';
import { riscvFrame } from '../emulator/cpu/riscv/probe.js';
import { A0, RA, SP, STATE_END, TrapCause, X } from '../emulator/cpu/riscv/state.js';
import { clearReservation } from '../emulator/cpu/riscv/traps.js';
import { describeIllegal } from '../emulator/cpu/riscv/unsupported.js';
import { type Exit, Jit } from '../emulator/jit/jit.js';
import { CONTEXT, PC_64 } from '../emulator/memory/layout.js';
import type { Access } from '../emulator/memory/mmu.js';
import type { Global } from '../emulator/wasm/values.js';
import type { MemoryImage } from '../exec/image.js';
import type { Target } from '../targets/index.js';
import { hex } from '../text.js';
import type { Fault, UserCpu } from './user-cpu.js';

const A7 = A0 + 7;
const ECALL_BYTES = 4;

/** Values of scause. */
const Cause = { illegal: 2, breakpoint: 3, misalignedLoad: 4, misalignedStore: 6 };
const PAGE_FAULTS: Record<Access, number> = { fetch: 12, read: 13, write: 15 };

const unsigned = (value: bigint): bigint => BigInt.asUintN(64, value);
const slotOf = ({ address }: Global<'i64'>): number => (address - CONTEXT) / 8;
const trapCause = (exit: Exit): number | undefined => (exit.kind === 'trap' ? exit.code & 0xff : undefined);

const fault = (cause: number, value: bigint | number, description?: string): Fault => ({
  report: { cause: cause.toString(16), value: value.toString(16) },
  description,
});

export class RiscvUserCpu implements UserCpu {
  readonly jit: Jit;
  readonly frameIn = riscvFrame;
  /**
   * The real exec leaves ra as the old program had it. A return to this address can be told from any other wild jump.
   */
  readonly fakeReturnAddress = unsigned(-2n);

  constructor(_target: Target, ramBytes: number) {
    this.jit = new Jit(RISCV, ramBytes);
  }

  freshContext({ entry, sp, registers }: MemoryImage): Int32Array {
    const context = new BigUint64Array((STATE_END - CONTEXT) / 8);
    context[slotOf(PC_64)] = BigInt(entry) & ~1n; // sepc has no bit 0.
    context[slotOf(X[RA])] = this.fakeReturnAddress;
    context[slotOf(X[SP])] = BigInt(sp);
    context[slotOf(X[A0])] = BigInt(registers?.a0 ?? 0);
    context[slotOf(X[A0 + 1])] = BigInt(registers?.a1 ?? 0);
    return new Int32Array(context.buffer);
  }

  saveContext(): Int32Array {
    return this.jit.words.slice(CONTEXT / 4, STATE_END / 4);
  }

  loadContext(context: Int32Array): void {
    this.jit.words.set(context, CONTEXT / 4);
  }

  pcIn(context: Int32Array): bigint {
    return new BigUint64Array(context.buffer)[slotOf(PC_64)];
  }

  canResumeAfter(exit: Exit): boolean {
    return exit.kind === 'budget' || trapCause(exit) === TrapCause.lockContended;
  }

  takeSyscall(exit: Exit): number | undefined {
    if (trapCause(exit) !== TrapCause.ecall) return undefined;
    this.jit.pc += ECALL_BYTES;
    clearReservation(this.jit);
    return this.jit.get(X[A7]) | 0;
  }

  intArgument(index: number): number {
    return this.jit.get(X[A0 + index]) | 0;
  }

  addressArgument(index: number): number {
    return Number(unsigned(this.jit.get64(X[A0 + index])));
  }

  get syscallResult(): number {
    return Number(this.jit.get64(X[A0]));
  }

  set syscallResult(value: number) {
    this.jit.set64(X[A0], BigInt(value));
  }

  faultAddress(): bigint {
    return unsigned(this.jit.faultAddress);
  }

  describeFault(exit: Exit): Fault {
    const address = this.faultAddress();
    if (exit.kind === 'fault') return fault(PAGE_FAULTS[exit.access], address);
    const misaligned = `it ran an atomic instruction on ${hex(address)}, which is not a multiple of its size`;
    switch (trapCause(exit)) {
      case TrapCause.ebreak:
        return fault(Cause.breakpoint, 0, 'it ran ebreak, which compilers emit for __builtin_trap');
      case TrapCause.misalignedLoad:
        return fault(Cause.misalignedLoad, address, misaligned);
      case TrapCause.misalignedStore:
        return fault(Cause.misalignedStore, address, misaligned);
      default: {
        const { pc } = this.jit;
        const instruction = decode(this.jit.fetch(pc), 0, pc);
        return fault(Cause.illegal, instruction?.bits ?? 0, instruction && `it ran ${describeIllegal(instruction)}`);
      }
    }
  }
}
