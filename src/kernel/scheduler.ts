import type { Process } from './process.js';
import { type Blocked, Channel } from './waiting.js';

/** Keeps guest time, and schedules the processes round robin, with a quantum of one tick. */
export class Scheduler {
  now = 0;
  /** The guest time at which the current process is preempted. */
  quantumEnd = 0;
  current?: Process;
  private readonly queue: Process[] = [];
  private readonly wakers = new Map<Process, () => void>();
  /** A channel for each tick that a process sleeps until. */
  private readonly alarms = new Map<number, Channel>();
  private earliestAlarm = Infinity;

  constructor(readonly tickLength: number) {}

  get ticks(): number {
    return Math.floor(this.now / this.tickLength);
  }

  /** The guest time at which the next sleep ends, or Infinity if no process sleeps. */
  get nextAlarm(): number {
    return this.earliestAlarm * this.tickLength;
  }

  alarmAt(tick: number): Channel {
    const channel = this.alarms.get(tick) ?? new Channel('sleeps');
    this.alarms.set(tick, channel);
    this.earliestAlarm = Math.min(this.earliestAlarm, tick);
    return channel;
  }

  runDueAlarms(): void {
    while (this.now >= this.nextAlarm) this.fireAlarm(this.earliestAlarm);
  }

  /** Returns the process that should be running now. */
  pick(): Process | undefined {
    this.runDueAlarms();
    if (this.current && this.now < this.quantumEnd) return this.current;
    if (this.current) this.queue.push(this.current);
    this.quantumEnd = this.now + this.tickLength;
    return (this.current = this.queue.shift());
  }

  admit(process: Process): void {
    process.state = 'runnable';
    this.queue.push(process);
  }

  /** Takes the CPU from the current process, which has blocked or exited. */
  suspend(process: Process, blocked?: Blocked): void {
    this.current = undefined;
    process.state = blocked ? 'sleeping' : 'zombie';
    process.blocked = blocked;
    if (!blocked) return;
    const wake = (): void => {
      this.wakers.delete(process);
      this.admit(process);
    };
    this.wakers.set(process, wake);
    blocked.channel.add(wake);
  }

  /** Wakes a sleeping process before its channel does. */
  interrupt(process: Process): void {
    const wake = this.wakers.get(process);
    const channel = process.blocked?.channel;
    if (!wake || !channel) return;
    channel.remove(wake);
    wake();
    for (const [tick, alarm] of this.alarms) if (alarm.isEmpty) this.fireAlarm(tick);
  }

  private fireAlarm(tick: number): void {
    this.alarms.get(tick)?.wakeAll();
    this.alarms.delete(tick);
    this.earliestAlarm = Math.min(...this.alarms.keys());
  }
}
