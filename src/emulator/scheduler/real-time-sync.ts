import { type Clock, MILLISECOND } from '../devices/clock.js';

/** How late an idle machine may be woken: a share of the time for which its console has been silent, up to a bound. */
const DOZE = { share: 1 / 8, most: 250 * MILLISECOND };
/**
 * The least time that counts as being behind, the most that is made up, and how long that may take. Past either of the
 * last two, alarms are lost, as on a busy host.
 */
const CATCH_UP = { least: 2 * MILLISECOND, most: 2 * DOZE.most, within: 50 * MILLISECOND };

/**
 * Keeps guest time in step with the host's clock. Waking the host costs more than many ticks of an idle kernel do. So a
 * silent machine is woken late, and then goes through the alarms that it has missed, one by one.
 */
export class Pace {
  /** How far guest time stays behind the host's clock, because a debugger has held it. */
  private lag = 0;
  /** How much further it is behind for now, and until when it may be. */
  private debt = 0;
  private debtEnds = 0;
  private isIdle = false;
  private stirredAt = 0;

  constructor(
    private readonly hostClock: () => number,
    private readonly clock: Clock,
  ) {}

  get isBehind(): boolean {
    return this.debt > CATCH_UP.least;
  }

  /** When an idle machine should next run. */
  get wakeTime(): number {
    const { now, nextAlarm } = this.clock;
    return Math.max(nextAlarm, now + Math.min(DOZE.most, Math.floor((now - this.stirredAt) * DOZE.share)));
  }

  /** The machine is in use, and a delay would be noticed. */
  stir(): void {
    this.stirredAt = this.clock.now;
  }

  /** Until the next `stir`, it is as if it had long been silent. */
  expectSilence(): void {
    this.stirredAt = -Infinity;
  }

  /** Guest time goes on from where it is, however far the host's clock has moved. */
  restart(): void {
    [this.lag, this.debt] = [this.hostClock() - this.clock.now, 0];
    this.stir();
  }

  /** Moves guest time on, for a machine that runs or is about to. */
  follow(): void {
    if (this.isIdle) this.skipIdleTime();
    else this.moveTo(this.hostTime);
    this.isIdle = false;
  }

  /** Moves guest time on, for a machine that is idle. True if it has come to an alarm, or has just caught up. */
  skipIdleTime(): boolean {
    const { clock, hostTime, isBehind } = this;
    if (!isBehind) this.debtEnds = hostTime + CATCH_UP.within;
    this.debt = Math.min(CATCH_UP.most, Math.max(0, hostTime - Math.max(clock.now, clock.nextAlarm)));
    this.moveTo(hostTime);
    this.isIdle = !isBehind && clock.now < clock.nextAlarm;
    return !this.isIdle;
  }

  private get hostTime(): number {
    return Math.floor(this.hostClock() - this.lag);
  }

  private moveTo(hostTime: number): void {
    if (hostTime > this.debtEnds && this.debt > 0) {
      // It has too much work to be left so long again.
      this.stir();
      this.debt = 0;
    }
    this.clock.now = Math.max(this.clock.now, hostTime - this.debt);
  }
}
