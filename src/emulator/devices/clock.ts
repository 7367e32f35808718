import type { Stateful } from '../state.js';

/** Guest time is counted in instructions, at this rate. */
export const INSTRUCTIONS_PER_SECOND = 1_000_000_000;
export const MILLISECOND = INSTRUCTIONS_PER_SECOND / 1000;
/** Every run starts on the same day. */
export const DATE_AT_BOOT_MS = Date.UTC(2025, 0, 1);

export interface Alarm {
  /**
   * Sets the alarm's time, replacing any earlier setting. The alarm rings at once if the time has come, and `Infinity`
   * cancels it.
   */
  set(time: number): void;
}

/** Keeps guest time, in nanoseconds, and the alarms that devices have set. */
export class Clock implements Stateful {
  readonly savedFields = ['now', 'nextAlarm', 'alarms'];
  now = 0;
  nextAlarm = Infinity;
  private readonly alarms: (Stateful & { time: number; ring: () => void })[] = [];

  /** A device makes its alarms in its constructor. The clock saves their times. */
  alarm(ring: () => void): Alarm {
    const alarm = { savedFields: ['time'], time: Infinity, ring };
    this.alarms.push(alarm);
    return {
      set: (time) => {
        alarm.time = time <= this.now ? Infinity : time;
        this.findNext();
        if (time <= this.now) ring();
      },
    };
  }

  /** Rings the alarms that are due. */
  runDueAlarms(): void {
    for (const alarm of this.alarms) {
      if (alarm.time > this.now) continue;
      alarm.time = Infinity;
      alarm.ring();
    }
    this.findNext();
  }

  private findNext(): void {
    this.nextAlarm = this.alarms.reduce((soonest, { time }) => Math.min(soonest, time), Infinity);
  }
}
