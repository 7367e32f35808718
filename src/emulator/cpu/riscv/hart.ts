import { hex } from '../../../text.js';
import type { Timebase } from '../../devices/clint.js';
import type { Alarm } from '../../devices/clock.js';
import type { Engine, Exit } from '../../jit/jit.js';
import { CONTEXT, PC_64 } from '../../memory/layout.js';
import type { Processor, Surroundings, Turnout } from '../cpu.js';
import { FaultChain } from '../fault-chain.js';
import { ACCESS_FAULT, Exception, EXCEPTION_NAMES, PAGE_FAULT } from './exceptions.js';
import type { RiscvMmu, RiscvMmus } from './mmu.js';
import { Pmp } from './pmp.js';
import { HartProbe } from './probe.js';
import * as state from './state.js';
import { HART_END, Interrupt, MIDELEG, MIE, MIP_LINES, MIP_WRITTEN, MSTATUS, Privilege, TrapCause } from './state.js';
import { enterTrap, leaveTrap, mostUrgent, unmasked } from './traps.js';

/** What the harts of one machine share. */
export interface Platform extends Surroundings {
  readonly timebase: Timebase;
  mmusFor(pmp: Pmp): RiscvMmus;
}

/** A RISC-V core: all that its translated code leaves to the host. */
export class Hart implements Processor {
  readonly contextEnd = HART_END;
  readonly context = new Int32Array((HART_END - CONTEXT) / 4);
  readonly probe: HartProbe;
  retired = 0;
  isWatched = false;
  private readonly engine: Engine;
  privilege: number = Privilege.machine;
  private mmus: RiscvMmus;
  private mmu: RiscvMmu;
  isInWfi = false;
  /** The bits of mip that devices drive. */
  lines = 0;
  /** mie and the written bits of mip, and of those in mie the ones that are not masked: as of its last turn. */
  private enabled = 0;
  private written = 0;
  private takeable = 0;
  private readonly counterOffsets = { cycle: 0n, instret: 0n };
  private readonly timer: Alarm;
  private timerCompare?: bigint;
  private readonly faults = new FaultChain();

  constructor(
    private readonly id: number,
    entry: number,
    private readonly platform: Platform,
  ) {
    this.engine = platform.engine;
    this.mmus = platform.mmusFor(new Pmp());
    this.mmu = this.mmus.get(this.privilege, 0, -1);
    this.probe = new HartProbe(
      id,
      () => platform.registersOf(this),
      () => this.privilege,
      platform.peek.bind(platform),
    );
    this.timer = platform.clock.alarm(() => this.setLine(Interrupt.STI, true));
    platform.timebase.onChange(() => this.setTimer());
    const at = ({ address }: { address: number }): number => (address - CONTEXT) / 4;
    this.context[at(PC_64)] = entry;
    this.context[at(state.X[state.A0])] = this.context[at(state.MHARTID)] = id;
    this.context.fill(-1, at(state.STIMECMP), at(state.STIMECMP) + 2);
  }

  get isWaiting(): boolean {
    return this.isInWfi && ((this.lines | this.written) & this.enabled) === 0;
  }

  get hasInterrupt(): boolean {
    return ((this.lines | this.written) & this.takeable) !== 0;
  }

  get isMasked(): boolean {
    return (this.takeable & ((1 << Interrupt.SEI) | (1 << Interrupt.MEI))) === 0;
  }

  get isInUserMode(): boolean {
    return this.privilege === Privilege.user;
  }

  setLine(interrupt: number, isRaised: boolean): void {
    const before = this.lines;
    this.lines = isRaised ? before | (1 << interrupt) : before & ~(1 << interrupt);
    if (this.lines & ~before) this.platform.wake(this);
  }

  enter(): void {
    this.engine.switchTo(this.mmu);
  }

  leave(): void {
    const { engine } = this;
    this.noteMasks();
    engine.words.fill(0, state.RESERVATION.address / 4, state.RESERVATION.address / 4 + 2);
  }

  prepare(): boolean {
    const { engine } = this;
    this.isInWfi = false;
    this.noteMasks();
    const pending = (this.lines | this.written) & this.enabled;
    engine.set(MIP_LINES, this.lines);
    engine.set(state.WATCHES_UNMASKING, pending || this.isWatched ? -1 : 0);
    if (!this.hasInterrupt) return false;
    const urgent = mostUrgent(unmasked(pending, this.privilege, engine.get(MSTATUS), engine.get(MIDELEG)));
    this.become(enterTrap(engine, this.privilege, 'interrupt', urgent));
    return true;
  }

  handle(exit: Extract<Exit, { kind: 'trap' | 'fault' }>): Turnout {
    if (exit.kind === 'fault') return this.fault((this.mmu.wasPageFault ? PAGE_FAULT : ACCESS_FAULT)[exit.access]);
    const { engine } = this;
    switch (exit.code) {
      case TrapCause.unmasked:
        return 'unmasked';
      case TrapCause.spun:
        return 'spun';
      case TrapCause.ecall:
        if (this.isInUserMode) this.platform.observer?.called(this.probe);
        return this.become(enterTrap(engine, this.privilege, 'exception', Exception.ecall + this.privilege));
      case TrapCause.ebreak:
        this.platform.observer?.faulted(this.probe, this.probe.faultOf(Exception.breakpoint, 0n));
        return this.become(enterTrap(engine, this.privilege, 'exception', Exception.breakpoint));
      case TrapCause.illegal:
        return this.fault(Exception.illegalInstruction);
      case TrapCause.misalignedLoad:
        return this.fault(Exception.misalignedLoad);
      case TrapCause.misalignedStore:
        return this.fault(Exception.misalignedStore);
      case TrapCause.sret:
      case TrapCause.mret:
        this.faults.clear();
        this.platform.retire();
        this.become(leaveTrap(engine, exit.code === TrapCause.sret ? 'supervisor' : 'machine'));
        // The machine's timer can interrupt a supervisor's handler, which has then yet to return.
        if (exit.code === TrapCause.sret || engine.get64(state.MACHINE.cause) >> 63n === 0n)
          this.platform.observer?.returned(this.probe);
        return 'busy';
      case TrapCause.needsFilling:
        return this.stepWithRegistersFilled();
      case TrapCause.wfi:
        this.noteMasks();
        this.isInWfi = true;
        break;
      case TrapCause.wroteMapping:
        return this.become(this.privilege);
      case TrapCause.wroteTimer:
        this.timerCompare = engine.get64(state.MENVCFG) & state.MENVCFG_STCE ? engine.get64(state.STIMECMP) : undefined;
        this.setTimer();
        break;
      case TrapCause.wrotePmp:
        return this.takePmp();
      case TrapCause.wroteCycle:
        this.counterOffsets.cycle = engine.get64(state.CYCLE) - BigInt(this.platform.clock.now);
        break;
      case TrapCause.wroteInstret:
        this.counterOffsets.instret = engine.get64(state.INSTRET) - BigInt(this.retired);
        break;
    }
    return 'busy';
  }

  private noteMasks(): void {
    const { engine } = this;
    const mideleg = engine.get(MIDELEG);
    const mstatus = engine.get(MSTATUS);
    this.enabled = engine.get(MIE);
    this.written = engine.get(MIP_WRITTEN);
    this.takeable =
      unmasked(this.enabled & mideleg, this.privilege, mstatus, mideleg) |
      unmasked(this.enabled & ~mideleg, this.privilege, mstatus, mideleg);
  }

  /** Takes up a privilege, and the MMU that goes with it. */
  private become(privilege: number): Turnout {
    const { engine } = this;
    const [low, high] = [engine.words[state.SATP.address >> 2], engine.words[(state.SATP.address >> 2) + 1]];
    const rootPage = high >>> 28 === state.SV39 ? (high & 0xfff) * 2 ** 32 + (low >>> 0) : -1;
    this.privilege = privilege;
    this.mmu = this.mmus.get(privilege, engine.get(MSTATUS), rootPage);
    engine.switchTo(this.mmu);
    if (privilege !== Privilege.machine && this.mmus.pmp.rules.length === 0) {
      this.platform.noticeOnce(
        'this kernel sets no PMP entry, so it is allowed all memory. Real hardware, and QEMU from version 6, would stop it.',
      );
    }
    return 'busy';
  }

  private fault(code: number): Turnout {
    const { engine } = this;
    const [pc, value] = [engine.get64(PC_64), engine.faultAddress];
    const chain = this.faults.add(engine.pc, () => {
      const detail = code === Exception.illegalInstruction ? 'bits' : 'address';
      return `${EXCEPTION_NAMES[code]} at pc ${hex(pc)} (${detail} ${hex(value)})`;
    });
    this.platform.observer?.faulted(this.probe, this.probe.faultOf(code, value));
    if (chain) this.platform.halt({ outcome: 'panic', reason: `hart ${this.id} faults for ever: ${chain}.` });
    return this.become(enterTrap(engine, this.privilege, 'exceptionWithValue', code));
  }

  private stepWithRegistersFilled(): Turnout {
    const { engine, platform, counterOffsets } = this;
    const { configurations, addresses } = this.mmus.pmp;
    engine.set64(state.TIME, platform.timebase.count);
    engine.set64(state.CYCLE, BigInt(platform.clock.now) + counterOffsets.cycle);
    engine.set64(state.INSTRET, BigInt(this.retired) + counterOffsets.instret);
    this.pmpConfigurations.set(configurations);
    addresses.forEach((address, i) => engine.set64(state.PMPADDR[i], address));
    engine.set(state.IS_FILLED, 1);
    platform.step();
    engine.set(state.IS_FILLED, 0);
    return 'busy';
  }

  private get pmpConfigurations(): Uint8Array {
    return new Uint8Array(this.engine.words.buffer, state.PMPCFG[0].address, state.PMP_ENTRIES);
  }

  private takePmp(): Turnout {
    const addresses = state.PMPADDR.map((register) => this.engine.get64(register));
    this.mmus = this.platform.mmusFor(this.mmus.pmp.written([...this.pmpConfigurations], addresses));
    return this.become(this.privilege);
  }

  private setTimer(): void {
    this.setLine(Interrupt.STI, false);
    this.timer.set(this.timerCompare === undefined ? Infinity : this.platform.timebase.timeOf(this.timerCompare));
  }
}
