import { scatter } from '../../bytes.js';
import type { Profiler } from '../../introspect/profile.js';
import { Sampler } from '../../introspect/sampler.js';
import type { Processor, Surroundings, Turnout } from '../cpu/cpu.js';
import type { CpuProbe, TrapObserver } from '../cpu/probe.js';
import { Clock } from '../devices/clock.js';
import type { Line } from '../devices/device.js';
import { type SerialLine, Uart } from '../devices/uart.js';
import type { Halt } from '../events.js';
import type { Isa } from '../jit/isa.js';
import { Engine, type Exit, WORK_PER_RUN } from '../jit/jit.js';
import { CONTEXT, CONTEXT_END } from '../memory/layout.js';
import { checkIdleness } from '../scheduler/idleness.js';
import { Pace } from '../scheduler/real-time-sync.js';
import { Turns } from '../scheduler/scheduler.js';
import type { Seat } from '../scheduler/vcpu-state.js';
import type { Board, BoardOptions, CpuActivity } from './board.js';

export type BoardEvent = ReturnType<Board['run']>;

/** Guest time for an exit. Traps and devices are slow on real hardware too, and so a timeout bounds a loop of them. */
const Cost: Record<Turnout, number> = { busy: 1000, polled: 1000, spun: 100, unmasked: 0, ran: 0 };
/** Instructions between two looks at the host's clock. */
const PACED_SLICE = 500_000;
/** A kernel fills all of RAM, and lies at the start. */
const KERNEL_BYTES = 2 ** 21;
const TIME: BoardEvent = { kind: 'time' };

/** What all boards share: RAM, guest time, and CPUs that take turns on one engine. An instruction takes a nanosecond. */
export abstract class Computer implements Board, Surroundings {
  abstract readonly serial: SerialLine;
  observer?: TrapObserver;
  readonly engine: Engine;
  readonly clock = new Clock();
  /** If there is one, guest time follows the host's clock. */
  readonly pace?: Pace;
  turns!: Turns;
  /** If there is one, it decides what runs. */
  debugger?: Pick<Board, 'run'>;
  private readonly events: BoardEvent[] = [];
  private readonly registers: Int32Array;
  private readonly saidOnce = new Set<string>();
  private ending?: BoardEvent;
  /** The CPUs whose last turn ended in steps. */
  private readonly stepped = new Set<Seat>();
  private hasPolled = false;
  /** `engine.instructions`, when they were last given their time. */
  private counted = 0;

  constructor(
    isa: Isa,
    private readonly ramStart: number,
    private readonly options: BoardOptions,
  ) {
    this.engine = new Engine(isa, options.memoryBytes, KERNEL_BYTES);
    this.pace = options.clock && new Pace(options.clock, this.clock);
    this.registers = this.engine.words.subarray(CONTEXT / 4, CONTEXT_END / 4);
    for (const { address, bytes } of options.kernel.segments)
      scatter(bytes, this.engine.toWrite(address - ramStart, bytes.length));
  }

  get now(): number {
    return this.clock.now;
  }

  get instructions(): number {
    return this.engine.instructions;
  }

  get translationWork(): number {
    return this.engine.translationWork;
  }

  get isBehind(): boolean {
    return this.pace?.isBehind ?? false;
  }

  get isUneventful(): boolean {
    return this.events.length === 0 && !this.ending;
  }

  run(until: number): BoardEvent {
    return this.debugger ? this.debugger.run(until) : this.runAll(until);
  }

  runAll(until: number): BoardEvent {
    const { clock, engine, turns, events } = this;
    const tiredAt = engine.translationWork + WORK_PER_RUN;
    this.pace?.follow();
    while (this.isUneventful && clock.now < until && engine.translationWork <= tiredAt) {
      if (clock.now >= clock.nextAlarm) this.ringAlarms();
      if (engine.instructions < turns.endsAt) this.advance(until);
      else if (this.beginTurn()) continue;
      else if (!this.pace?.skipIdleTime()) return this.rest();
      // Catching up takes a moment at most, and is not worth a pause at each alarm.
      else if (this.isBehind) until = Math.max(until, clock.now + PACED_SLICE);
    }
    return events.shift() ?? this.ending ?? TIME;
  }

  skipTo(time: number): void {
    if (this.pace) this.pace.follow();
    else this.clock.now = Math.max(this.clock.now, time);
  }

  expectSilence(): void {
    this.pace?.expectSilence();
  }

  peek(address: number, length: number): Uint8Array {
    const offset = address - this.ramStart;
    return offset < 0 ? new Uint8Array() : this.engine.ram.read(offset, length);
  }

  cpuActivity(): CpuActivity[] {
    const { seats, current } = this.turns;
    return seats.map(({ cpu }) => ({
      pc: cpu === current.cpu ? this.engine.pc : cpu.context[1] * 2 ** 32 + (cpu.context[0] >>> 0),
      isInUserMode: cpu.isInUserMode,
      isWaiting: cpu.isWaiting,
    }));
  }

  get probes(): CpuProbe[] {
    return this.turns.seats.map(({ cpu }) => cpu.probe);
  }

  registersOf(processor: Processor): Int32Array {
    return processor === this.turns.current.cpu ? this.registers : processor.context;
  }

  announce(event: BoardEvent): void {
    this.events.push(event);
  }

  sample(profiler: Profiler, take: (cpu: CpuProbe, instructions: number) => void): Sampler {
    const { engine, turns } = this;
    return (engine.sampler = new Sampler(engine, profiler, (count) => take(turns.current.cpu.probe, count)));
  }

  step(): Turnout {
    return this.settle(this.engine.step());
  }

  retire(): void {
    this.engine.instructions++;
    this.countInstructions();
  }

  wake(processor: Processor): void {
    this.turns.wake(processor);
  }

  noticeOnce(text: string): void {
    if (!this.saidOnce.has(text)) this.events.push({ kind: 'notice', describe: () => text });
    this.saidOnce.add(text);
  }

  halt(halt: Halt): void {
    this.ending ??= { kind: 'halt', ...halt };
  }

  /** A board's constructor ends with this. */
  protected start(cpus: readonly Processor[]): void {
    this.turns = new Turns(this.engine, cpus, this.options.seed);
  }

  protected newUart(interrupt: Line): Uart {
    return new Uart({
      interrupt,
      polledInVain: () => this.notePollInVain(),
      received: () => {
        this.turns.changes++;
        this.pace?.stir();
      },
      sent: () => this.pace?.stir(),
    });
  }

  /** A device has been asked for input, and had none. */
  protected notePollInVain(): void {
    this.hasPolled = true;
  }

  /** Does `access`, which reaches devices. */
  protected useDevices(access: () => void): Turnout {
    this.pace?.follow();
    this.hasPolled = false;
    access();
    return this.hasPolled ? 'polled' : 'busy';
  }

  /** The pc is at an instruction that is about to access a device. */
  protected beforeDeviceAccess?(): void;

  /** False if no CPU has anything to do. */
  private beginTurn(): boolean {
    this.turns.isHurried = this.isBehind;
    if (!this.turns.begin()) return false;
    if (this.turns.current.isIdle) checkIdleness(this);
    return true;
  }

  private rest(): BoardEvent {
    if (this.pace) this.engine.coolDown();
    return { kind: 'idle', until: this.pace?.wakeTime ?? this.clock.nextAlarm };
  }

  /** Runs the current CPU to its next exit. */
  private advance(until: number): void {
    const { engine, clock, turns } = this;
    const seat = turns.current;
    const { cpu } = seat;
    turns.changes++;
    if (cpu.prepare() && cpu.isWatched) seat.foundBusy();
    const time = this.pace ? PACED_SLICE : Math.min(until, clock.nextAlarm) - clock.now;
    const budget = Math.ceil(Math.min(turns.endsAt - engine.instructions, time));
    const exit = this.stepped.size > 0 && this.stepped.delete(seat) ? engine.resume(budget) : engine.run(budget);
    const turnout = this.settle(exit);
    if (exit.kind === 'budget') {
      this.pace?.follow();
      // Only the end of a turn is a fact of the run: any other pause may be the host's.
      if (engine.instructions < turns.endsAt) return;
    }

    if (turnout === 'spun') turns.spin();
    else if (cpu.isWaiting) turns.forfeit();
    if (cpu.isWatched && seat.repeats(turnout)) checkIdleness(this);
    else if (turnout === 'ran') this.stepOn(seat, turns.extraSteps());
  }

  private stepOn(seat: Seat, steps: number): void {
    if (steps > 0) this.stepped.add(seat);
    for (let i = 0; i < steps && this.step() === 'ran'; i++);
  }

  /** Accounts for what the engine has just run, and handles its exit. */
  settle(exit: Exit | undefined): Turnout {
    this.countInstructions();
    if (!exit || exit.kind === 'budget') return 'ran';
    if (exit.kind === 'debug') {
      this.events.push(TIME);
      return 'busy';
    }
    const turnout = exit.kind === 'device' ? this.accessDevice() : this.turns.current.cpu.handle(exit);
    this.charge(Cost[turnout]);
    return turnout;
  }

  private accessDevice(): Turnout {
    this.beforeDeviceAccess?.();
    this.pace?.follow();
    this.hasPolled = false;
    return this.step() === 'ran' && this.hasPolled ? 'polled' : 'busy';
  }

  private countInstructions(): void {
    const count = this.engine.instructions - this.counted;
    this.counted = this.engine.instructions;
    this.turns.current.cpu.retired += count;
    this.charge(count);
  }

  private charge(time: number): void {
    if (!this.pace) this.clock.now += time;
  }

  private ringAlarms(): void {
    this.clock.ring();
    this.turns.changes++;
  }
}
