import { hex } from '../../../../text.js';
import type { ApicClient } from '../../../devices/local-apic.js';
import type { PortSpace } from '../../../devices/port-space.js';
import type { Engine, Exit } from '../../../jit/jit.js';
import { CONTEXT, PC } from '../../../memory/layout.js';
import type { Processor, Surroundings, Turnout } from '../../cpu.js';
import { FaultChain } from '../../fault-chain.js';
import { decode } from '../decode.js';
import { Exception, FIRST_FREE_VECTOR, protectionFault, Unsupported, Vector } from '../exceptions.js';
import { Mode, USER_RING } from '../mode.js';
import { CoreProbe } from '../probe.js';
import * as state from '../state.js';
import { ARGUMENTS, CORE_END, Cr0, Cr4, Flag, GENERAL, SHADOW, SYSTEM_FLAGS, TrapCause } from '../state.js';
import { describeMissing, isMeantToFault } from '../unsupported.js';
import { answerQuery } from './identity.js';
import { isSameView, type View, type X86Mmu, type X86Mmus } from './mmu.js';
import { LinearMemory, pagingSetting, type Ram } from './paging.js';
import { Ports } from './ports.js';
import { Segments } from './segments.js';
import { reset, type Start } from './start.js';
import { Transfers } from './transfers.js';

/** What the cores of one machine share. */
export interface Chipset extends Surroundings, Ram {
  readonly mmus: X86Mmus;
  readonly ports: PortSpace;
  /** Does `access`, which uses the ports. */
  usePorts(access: () => void): Turnout;
  /** A core's turn begins. */
  attend(core: Core): void;
  /** Whether a core's interrupt controller has a vector for it, and the taking of that vector. */
  hasVector(core: Core): boolean;
  takeVector(core: Core): number;
}

/** An x86 CPU: all that its translated code leaves to the host. */
export class Core implements Processor, ApicClient {
  readonly contextEnd = CORE_END;
  readonly context = new Int32Array((CORE_END - CONTEXT) / 4);
  readonly probe: CoreProbe;
  retired = 0;
  isWatched = false;
  private readonly engine: Engine;
  private readonly memory: LinearMemory;
  private readonly segments: Segments;
  private readonly transfers: Transfers;
  private readonly ports: Ports;
  readonly view: View = { mode: Mode.system, paging: 0, base: 0, dataLimit: 0, codeStart: 0, codeLimit: 0 };
  private mmu: X86Mmu;
  /** The pc, less this, is eip. */
  private codeBase = 0;
  /** `stopped`: it waits to be started. */
  activity: 'running' | 'halted' | 'stopped' = 'stopped';
  /** It will start so at its next turn. */
  private start?: Start;
  /** IF, as of its last turn. */
  private areInterruptsOn = false;
  private hasNmi = false;
  private isInNmi = false;
  private handlersEntered = 0;
  private readonly faults = new FaultChain();

  constructor(
    readonly id: number,
    private readonly chipset: Chipset,
  ) {
    const engine = (this.engine = chipset.engine);
    this.memory = new LinearMemory(chipset);
    this.segments = new Segments(engine, this.memory);
    this.transfers = new Transfers(engine, this.memory, this.segments);
    this.ports = new Ports(engine, this.memory, this.segments, chipset.ports);
    this.mmu = chipset.mmus.get(this.view);
    const parts = {
      context: () => chipset.registersOf(this),
      codeBase: () => this.codeBase,
      segments: this.segments,
      view: this.view,
    };
    this.probe = new CoreProbe(id, parts, chipset);
  }

  get isWaiting(): boolean {
    return this.activity !== 'running' && !this.hasInterrupt;
  }

  get hasInterrupt(): boolean {
    if (this.activity === 'stopped') return this.start !== undefined;
    return (this.hasNmi && !this.isInNmi) || (this.areInterruptsOn && this.chipset.hasVector(this));
  }

  get isMasked(): boolean {
    return !this.areInterruptsOn;
  }

  get isInUserMode(): boolean {
    return this.segments.ring === USER_RING;
  }

  /** It has no effect unless the core waits for it. */
  startAt(start: Start): void {
    if (this.activity === 'stopped') this.start ??= start;
  }

  init(): void {
    [this.activity, this.start, this.hasNmi, this.isInNmi] = ['stopped', undefined, false, false];
  }

  startUp(page: number): void {
    this.startAt({ codeSegment: page << 8, eip: 0 });
    this.wake();
  }

  nonMaskable(): void {
    this.hasNmi = true;
    this.wake();
  }

  wake(): void {
    this.chipset.wake(this);
  }

  /** The machine has changed what physical addresses mean. */
  forgetMmu(): void {
    this.mmu = this.chipset.mmus.get(this.mmu.view);
  }

  enter(): void {
    this.chipset.attend(this);
    this.engine.switchTo(this.mmu);
  }

  leave(): void {
    this.noteMask();
  }

  prepare(): boolean {
    const { engine, chipset } = this;
    this.noteMask();
    const isEventful = this.hasInterrupt || (engine.get(SYSTEM_FLAGS) & Flag.TF) !== 0;
    if (isEventful) this.takeEvent();
    engine.set(state.WATCHES_UNMASKING, this.isWatched || chipset.hasVector(this) ? -1 : 0);
    return isEventful;
  }

  handle(exit: Extract<Exit, { kind: 'trap' | 'fault' }>): Turnout {
    if (this.activity === 'stopped') return 'busy';
    try {
      if (exit.kind === 'trap') return this.serve(exit.code & 0xffff, this.eip + (exit.code >> 16));
      this.explainRefusal(exit);
    } catch (thrown) {
      this.recover(thrown);
    }
    return 'busy';
  }

  get eip(): number {
    return (this.engine.get(PC) - this.codeBase) >>> 0;
  }

  private noteMask(): void {
    this.areInterruptsOn = (this.engine.get(SYSTEM_FLAGS) & Flag.IF) !== 0;
  }

  private takeEvent(): void {
    const { engine, chipset, start, handlersEntered } = this;
    if (start) {
      reset(engine, this.segments, start);
      [this.activity, this.start] = ['running', undefined];
      return this.goOnAt(start.eip);
    }
    const isTraced = (engine.get(SYSTEM_FLAGS) & Flag.TF) !== 0;
    if (this.activity === 'running' && (isTraced || engine.get(SHADOW) === engine.get(PC))) {
      chipset.step();
      this.noteMask();
      if (isTraced && this.handlersEntered === handlersEntered) return this.deliver(new Exception(Vector.debug));
    }
    if (this.activity === 'stopped' || !this.hasInterrupt) return;
    if (!this.hasNmi || this.isInNmi) return this.deliver(new Exception(chipset.takeVector(this)));
    [this.hasNmi, this.isInNmi] = [false, true];
    this.deliver(new Exception(Vector.nonMaskable));
  }

  /** `next` is the eip after the instruction. */
  private serve(cause: number, next: number): Turnout {
    const { engine, transfers, chipset } = this;
    const argument = (index: number): number => engine.get(ARGUMENTS[index]);
    switch (cause) {
      case TrapCause.unmasked:
        return 'unmasked';
      case TrapCause.spun:
        return 'spun';
      case TrapCause.divide:
        return this.raise(new Exception(Vector.divide));
      case TrapCause.invalid:
        this.nameMissingInstruction();
        return this.raise(new Exception(Vector.invalidOpcode));
      case TrapCause.privileged:
      case TrapCause.outsideSegment:
        return this.raise(protectionFault());
      case TrapCause.outsideStack:
        return this.raise(new Exception(Vector.stackFault, 0));

      case TrapCause.loadSegment:
        this.segments.load(argument(0), argument(1));
        if (argument(2) !== state.NO_REGISTER) engine.set(GENERAL[argument(2)], argument(3));
        this.complete(next);
        if (argument(0) === state.SS) engine.set(SHADOW, engine.get(PC));
        return 'busy';
      case TrapCause.writeControl:
        this.writeControl(argument(0), argument(1));
        return this.complete(next);
      case TrapCause.farJump:
      case TrapCause.farCall:
        return this.complete(
          transfers.far(argument(0), argument(1), argument(2), cause === TrapCause.farCall ? next : undefined),
        );
      case TrapCause.farReturn:
        return this.complete(transfers.farReturn(argument(0), argument(1)));
      case TrapCause.interruptReturn:
        this.isInNmi = false;
        this.complete(transfers.interruptReturn(argument(0)));
        this.faults.clear();
        chipset.observer?.returned(this.probe);
        return 'busy';

      case TrapCause.input:
      case TrapCause.output:
      case TrapCause.inputString:
      case TrapCause.outputString:
        return chipset.usePorts(() => this.complete(this.ports.serve(cause) ? next : this.eip));
      case TrapCause.halt:
        this.noteMask();
        this.activity = 'halted';
        return this.complete(next);
      case TrapCause.identify:
      case TrapCause.readTime:
      case TrapCause.readModelRegister:
        answerQuery(engine, cause, this.id, chipset.clock.now);
        return this.complete(next);
      case TrapCause.writeModelRegister:
        return this.complete(next);
      default:
        if (this.isInUserMode && cause - TrapCause.interrupt >= FIRST_FREE_VECTOR) chipset.observer?.called(this.probe);
        this.complete(transfers.interrupt(cause - TrapCause.interrupt, undefined, true, next));
        this.handlersEntered++;
        return 'busy';
    }
  }

  private writeControl(number: number, value: number): void {
    const register = state.CONTROL[number];
    if (register === state.CR0 && value & Cr0.PG && !(value & Cr0.PE)) throw protectionFault();
    if (register === state.CR4 && value & Cr4.PAE) throw new Unsupported('turns on PAE paging');
    this.engine.set(register, register === state.CR0 ? value | Cr0.ET : value);
  }

  private complete(eip: number): Turnout {
    this.chipset.retire();
    this.goOnAt(eip);
    return 'busy';
  }

  /** Takes up the MMU and the mode that the registers call for. */
  goOnAt(eip: number, mayBeFlat = true): void {
    const { engine, view, segments } = this;
    const paging = pagingSetting(engine);
    this.memory.use(paging);
    if (segments.hasChanged || !mayBeFlat || paging !== view.paging) {
      segments.describe(view, mayBeFlat);
      view.paging = paging;
      if (!isSameView(view, this.mmu.view)) engine.switchTo((this.mmu = this.chipset.mmus.get(view)));
      this.codeBase = view.mode & Mode.segmented ? segments.loaded[state.CS].base : 0;
    }
    engine.set(PC, eip + this.codeBase);
  }

  private explainRefusal({ address, access }: Extract<Exit, { kind: 'fault' }>): void {
    const { refusal, view } = this.mmu;
    const linear = (address + view.base) >>> 0;
    if (typeof refusal === 'number') this.raise(new Exception(Vector.pageFault, refusal, linear));
    else if (refusal === 'no RAM')
      this.stop(
        `${access === 'fetch' ? 'runs code' : 'reaches across pages'} at ${hex(linear)}, where there is no RAM`,
      );
    else if (access === 'fetch') this.raise(protectionFault());
    // Only code that checks each segment can tell which of them the instruction overruns.
    else this.goOnAt(this.eip, false);
  }

  private nameMissingInstruction(): void {
    const { engine } = this;
    const bytes = engine.fetch(engine.pc);
    const instruction = decode(bytes, 0, engine.pc, this.mmu.mode);
    if (!isMeantToFault(instruction)) this.chipset.noticeOnce(`the guest ran ${describeMissing(instruction, bytes)}.`);
  }

  private recover(thrown: unknown): void {
    if (thrown instanceof Exception) this.raise(thrown);
    else if (thrown instanceof Unsupported)
      this.stop(`${thrown.what} at pc ${hex(this.eip)}, which the built-in machine does not have. Try --engine qemu`);
    else throw thrown;
  }

  private raise(exception: Exception): Turnout {
    const { eip } = this;
    this.chipset.observer?.faulted(this.probe, this.probe.faultOf(exception));
    const chain = this.faults.add(eip, () => exception.describe(` at pc ${hex(eip)}`));
    if (chain) this.stop(`faults for ever: ${chain}`);
    else this.deliver(exception, true);
    return 'busy';
  }

  /** Enters the handler of an exception or an interrupt, or of what goes wrong on the way there. */
  private deliver(first: Exception, isFault = false): void {
    const { engine, eip } = this;
    const later: Exception[] = [];
    this.activity = 'running';
    this.handlersEntered++;
    for (let current = first, mayDouble = isFault; ; mayDouble = true) {
      try {
        if (current.address !== undefined) engine.set(state.CR2, current.address);
        return this.goOnAt(this.transfers.interrupt(current.vector, current.error, false, eip));
      } catch (next) {
        if (!(next instanceof Exception)) return this.recover(next);
        later.push(next);
        if (next.address !== undefined) engine.set(state.CR2, next.address);
        if (mayDouble && current.vector === Vector.doubleFault) break;
        if (mayDouble && current.doublesWith(next)) later.push((current = new Exception(Vector.doubleFault, 0)));
        else current = next;
      }
    }
    const start = isFault ? this.faults.words : `interrupt ${first.vector} at pc ${hex(eip)}`;
    this.stop(`had a triple fault: ${[start, ...later.map((each) => each.describe())].join(', then ')}`);
  }

  private stop(what: string): void {
    this.init();
    this.chipset.halt({ outcome: 'panic', reason: `CPU ${this.id} ${what}.` });
  }
}
