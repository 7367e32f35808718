import { MILLISECOND } from '../emulator/devices/clock.js';
import type { MachineEvent } from '../emulator/events.js';
import { Breakpoints, type Watchpoint } from '../emulator/jit/breakpoints.js';
import type { Machine } from '../emulator/machine/machine.js';
import type { CpuView, MakeCpuView } from './cpu-view.js';

/** How often a stopped or idle machine checks for a key that quits, or for a request from gdb. */
const POLL_MS = 100;
/** The length of a quantum in instructions, while only some CPUs run. */
const QUANTUM = 10_000;

export interface Stop {
  readonly cpu: number;
  readonly reason: 'trap' | 'interrupt' | 'panic';
  readonly watchpoint?: Watchpoint;
}

/** What to do until the next stop. CPUs that it does not name stay where they are. */
export interface ResumeRequest {
  readonly running: readonly number[];
  /** The CPU to single-step. It runs one instruction, and takes no interrupt unless it sleeps. */
  readonly stepping?: number;
  readonly breakpoints: readonly number[];
  readonly watchpoints: readonly Watchpoint[];
}

/** Starts and stops a machine, which begins stopped. Guest time stands still while the machine is stopped. */
export class Debugger {
  readonly cpus: readonly number[];
  lastStop: Stop = { cpu: 0, reason: 'trap' };
  /** Called when the machine has stopped by itself, and all that it printed before has been shown. */
  onStop?: () => void;
  private readonly views: readonly CpuView[];
  private request?: ResumeRequest;
  private breakpoints?: Breakpoints;
  private breakpointsKey = '';
  private isStopUnreported = false;
  private endWait?: () => void;

  constructor(
    private readonly machine: Machine,
    makeView: MakeCpuView,
  ) {
    const { vcpus, current } = machine.scheduler;
    this.cpus = vcpus.map((_, i) => i);
    this.views = vcpus.map(({ cpu }) => makeView(cpu, machine));
    // The first CPU may get its registers only as it starts.
    current.cpu.checkInterrupts();
    machine.debugger = this;
  }

  get isStopped(): boolean {
    return !this.request;
  }

  /** Switches to a CPU and returns its view, which is valid until the next call or the next run. */
  select(cpu: number): CpuView {
    const { scheduler } = this.machine;
    scheduler.forceSwitch(scheduler.vcpus[cpu]);
    return this.views[cpu];
  }

  describe(cpu: number): string {
    const { isWaiting, isInUserMode } = this.machine.cpuActivity()[cpu];
    return `CPU ${cpu}, ${isWaiting ? 'waiting' : isInUserMode ? 'user' : 'kernel'}`;
  }

  /**
   * Reads memory through a CPU's own page table. It stops at the first byte outside RAM, since reading a device could
   * change it.
   */
  read(cpu: number, address: number, length: number): Uint8Array {
    return Uint8Array.from(this.locate(cpu, address, length), (offset) => this.machine.jit.ram.read(offset, 1)[0]);
  }

  /** Writes memory through a CPU's own page table. Returns false, and writes nothing, unless every byte lies in RAM. */
  write(cpu: number, address: number, bytes: Uint8Array): boolean {
    const { jit } = this.machine;
    const offsets = this.locate(cpu, address, bytes.length);
    if (offsets.length < bytes.length) return false;
    offsets.forEach((offset, i) => jit.mapForWrite(offset, 1)[0].fill(bytes[i]));
    return true;
  }

  stop(reason: Stop['reason'], watchpoint?: Watchpoint): void {
    const { vcpus, current } = this.machine.scheduler;
    this.request = undefined;
    this.lastStop = { cpu: vcpus.indexOf(current), reason, watchpoint };
  }

  resume(request: ResumeRequest): void {
    const { machine } = this;
    const { breakpoints, watchpoints } = request;
    const key = breakpoints.length + watchpoints.length > 0 ? JSON.stringify([breakpoints, watchpoints]) : '';
    if (key !== this.breakpointsKey) {
      [this.breakpoints, this.breakpointsKey] = [key ? new Breakpoints(breakpoints, watchpoints) : undefined, key];
      machine.jit.setBreakpoints(this.breakpoints);
    }
    // A loop that was idle may now hold a breakpoint, or see other memory.
    for (const vcpu of machine.scheduler.vcpus) if (vcpu.isIdle) vcpu.markBusy();
    machine.scheduler.forceSwitch(machine.scheduler.current);
    machine.realTime?.resync();
    [this.request, this.isStopUnreported] = [request, false];
    this.endWait?.();
  }

  /** Stops a machine that cannot go on, as after a panic. The next `wait` reports the stop. */
  stopAfterPanic(): void {
    this.stop('panic');
    this.isStopUnreported = true;
  }

  /** Waits until the machine is resumed, or for `POLL_MS` at most. */
  readonly wait = (): Promise<void> =>
    new Promise((resolve) => {
      const timer = setTimeout(resolve, POLL_MS);
      this.endWait = () => resolve(clearTimeout(timer));
      if (this.isStopUnreported) this.onStop?.();
      this.isStopUnreported = false;
    });

  run(until: number): MachineEvent {
    const { machine, request } = this;
    if (!request) return { kind: 'pause', wait: this.wait };
    const event = request.running.length === this.cpus.length ? machine.runScheduled(until) : this.runSome(request);
    this.handleHit();
    this.isStopUnreported = this.isStopped;
    if (event.kind !== 'idle' || !machine.realTime) return event;
    return { kind: 'idle', until: Math.min(event.until, machine.now + POLL_MS * MILLISECOND) };
  }

  /** Gives each CPU one quantum. While one steps, the others move a little too, since it may be waiting for them. */
  private runSome({ running, stepping }: ResumeRequest): MachineEvent {
    const { machine } = this;
    const { clock, jit, scheduler } = machine;
    if (clock.now >= clock.nextAlarm) clock.runDueAlarms();
    const isAwake = (cpu: number): boolean => !scheduler.vcpus[cpu].cpu.isWaiting;
    const steps = stepping !== undefined && isAwake(stepping);
    const awake = running.filter(isAwake);
    for (const cpu of awake) {
      this.select(cpu);
      scheduler.current.cpu.checkInterrupts();
      machine.handleExit(steps ? jit.step('alone') : jit.run(QUANTUM));
      if (this.breakpoints?.hit) break;
    }
    if (steps && !this.breakpoints?.hit) {
      if (!this.select(stepping).wake()) this.step('breakpoints');
      if (!this.breakpoints?.hit) this.stop('trap');
    }
    const event = machine.runScheduled(0);
    return steps || awake.length > 0 || event.kind !== 'time' ? event : { kind: 'idle', until: clock.nextAlarm };
  }

  private step(ignored: 'breakpoints' | 'all'): void {
    const { machine, breakpoints } = this;
    const step = (): unknown => machine.handleExit(machine.jit.step('alone'));
    void (breakpoints ? breakpoints.ignoring(ignored, step) : step());
  }

  private handleHit(): void {
    const { machine, breakpoints } = this;
    if (!breakpoints?.hit) return;
    const { pc, watchpoint } = breakpoints.hit;
    breakpoints.hit = undefined;
    // If an interrupt has taken the CPU away since, it will come back to the same stop.
    if (pc !== machine.jit.pc) return;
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
