import { MILLISECOND } from '../emulator/devices/clock.js';
import { Stops, type Watchpoint } from '../emulator/jit/breakpoints.js';
import type { BoardEvent, Computer } from '../emulator/machine/machine.js';
import type { CpuView, MakeCpuView } from './cpu-view.js';

/** How often a machine that is held or idle looks up, for a key that quits or for new orders. */
const POLL_MS = 100;
/** Instructions in a turn, while only some CPUs run. */
const TURN = 10_000;

export interface Stop {
  readonly cpu: number;
  readonly reason: 'trap' | 'interrupt' | 'panic';
  readonly watchpoint?: Watchpoint;
}

/** What to do until the next stop. CPUs that it does not name stay where they are. */
export interface Orders {
  readonly running: readonly number[];
  /** This CPU does one instruction, and takes no interrupt unless it sleeps. */
  readonly stepping?: number;
  readonly breakpoints: readonly number[];
  readonly watchpoints: readonly Watchpoint[];
}

/** Starts and stops a computer, which begins stopped. While it is stopped, so is guest time. */
export class Debugger {
  readonly cpus: readonly number[];
  lastStop: Stop = { cpu: 0, reason: 'trap' };
  /** Called when the machine has stopped by itself, and all that it printed before has been shown. */
  onStop?: () => void;
  private readonly views: readonly CpuView[];
  private orders?: Orders;
  private stops?: Stops;
  private stopsKey = '';
  private isStopUntold = false;
  private endWait?: () => void;

  constructor(
    private readonly computer: Computer,
    makeView: MakeCpuView,
  ) {
    const { seats, current } = computer.turns;
    this.cpus = seats.map((_, i) => i);
    this.views = seats.map(({ cpu }) => makeView(cpu, computer));
    // The first CPU may get its registers only as it starts.
    current.cpu.prepare();
    computer.debugger = this;
  }

  get isStopped(): boolean {
    return !this.orders;
  }

  /** The result is good until the next call, or the next run. */
  select(cpu: number): CpuView {
    const { turns } = this.computer;
    turns.handTo(turns.seats[cpu]);
    return this.views[cpu];
  }

  describe(cpu: number): string {
    const { isWaiting, isInUserMode } = this.computer.cpuActivity()[cpu];
    return `CPU ${cpu}, ${isWaiting ? 'waiting' : isInUserMode ? 'user' : 'kernel'}`;
  }

  /** As many of the bytes as lie in RAM, by a CPU's own page table. Reading a device could change it. */
  read(cpu: number, address: number, length: number): Uint8Array {
    return Uint8Array.from(this.locate(cpu, address, length), (offset) => this.computer.engine.ram.read(offset, 1)[0]);
  }

  /** All of them, or none. */
  write(cpu: number, address: number, bytes: Uint8Array): boolean {
    const { engine } = this.computer;
    const offsets = this.locate(cpu, address, bytes.length);
    if (offsets.length < bytes.length) return false;
    offsets.forEach((offset, i) => engine.toWrite(offset, 1)[0].fill(bytes[i]));
    return true;
  }

  stop(reason: Stop['reason'], watchpoint?: Watchpoint): void {
    const { seats, current } = this.computer.turns;
    this.orders = undefined;
    this.lastStop = { cpu: seats.indexOf(current), reason, watchpoint };
  }

  resume(orders: Orders): void {
    const { computer } = this;
    const { breakpoints, watchpoints } = orders;
    const key = breakpoints.length + watchpoints.length > 0 ? JSON.stringify([breakpoints, watchpoints]) : '';
    if (key !== this.stopsKey) {
      [this.stops, this.stopsKey] = [key ? new Stops(breakpoints, watchpoints) : undefined, key];
      computer.engine.useStops(this.stops);
    }
    // A loop that was idle may now hold a breakpoint, or see other memory.
    for (const seat of computer.turns.seats) if (seat.isIdle) seat.foundBusy();
    computer.turns.handTo(computer.turns.current);
    computer.pace?.restart();
    [this.orders, this.isStopUntold] = [orders, false];
    this.endWait?.();
  }

  /** Stops with nothing more to run, as after a panic. The next `wait` tells of it. */
  stopForGood(): void {
    this.stop('panic');
    this.isStopUntold = true;
  }

  /** Until it is resumed, or for a moment. */
  readonly wait = (): Promise<void> =>
    new Promise((resolve) => {
      const timer = setTimeout(resolve, POLL_MS);
      this.endWait = () => resolve(clearTimeout(timer));
      if (this.isStopUntold) this.onStop?.();
      this.isStopUntold = false;
    });

  run(until: number): BoardEvent {
    const { computer, orders } = this;
    if (!orders) return { kind: 'pause', wait: this.wait };
    const event = orders.running.length === this.cpus.length ? computer.runAll(until) : this.runSome(orders);
    this.heedHit();
    this.isStopUntold = this.isStopped;
    if (event.kind !== 'idle' || !computer.pace) return event;
    return { kind: 'idle', until: Math.min(event.until, computer.now + POLL_MS * MILLISECOND) };
  }

  /** Gives each CPU one turn. While one steps, the others move a little too, since it may be waiting for them. */
  private runSome({ running, stepping }: Orders): BoardEvent {
    const { computer } = this;
    const { clock, engine, turns } = computer;
    if (clock.now >= clock.nextAlarm) clock.ring();
    const isAwake = (cpu: number): boolean => !turns.seats[cpu].cpu.isWaiting;
    const steps = stepping !== undefined && isAwake(stepping);
    const awake = running.filter(isAwake);
    for (const cpu of awake) {
      this.select(cpu);
      turns.current.cpu.prepare();
      computer.settle(steps ? engine.step('alone') : engine.run(TURN));
      if (this.stops?.hit) break;
    }
    if (steps && !this.stops?.hit) {
      if (!this.select(stepping).wake()) this.step('breakpoints');
      if (!this.stops?.hit) this.stop('trap');
    }
    const event = computer.runAll(0);
    return steps || awake.length > 0 || event.kind !== 'time' ? event : { kind: 'idle', until: clock.nextAlarm };
  }

  private step(ignored: 'breakpoints' | 'all'): void {
    const { computer, stops } = this;
    const step = (): unknown => computer.settle(computer.engine.step('alone'));
    void (stops ? stops.ignoring(ignored, step) : step());
  }

  private heedHit(): void {
    const { computer, stops } = this;
    if (!stops?.hit) return;
    const { pc, watchpoint } = stops.hit;
    stops.hit = undefined;
    // If an interrupt has taken the CPU away since, it will come back to the same stop.
    if (pc !== computer.engine.pc) return;
    if (watchpoint && this.views[0].stopsAfterAccess) this.step('all');
    this.stop('trap', watchpoint);
  }

  private locate(cpu: number, address: number, length: number): number[] {
    const view = this.select(cpu);
    const offsets = Array.from({ length }, (_, i) => view.locate(address + i));
    const end = offsets.findIndex((offset) => offset < 0);
    return end < 0 ? offsets : offsets.slice(0, end);
  }
}
