// Drives a guest through its keyboard and mouse. The driver looks at the guest only at fixed steps of guest time, so a
// run repeats exactly.
import { utf8 } from '../bytes.js';
import { INSTRUCTIONS_PER_SECOND, MILLISECOND } from '../emulator/devices/clock.js';
import { InputError } from '../errors.js';
import { counted } from '../text.js';
import type { Display } from './display.js';
import type { GuestEvent } from './guest.js';
import { Key } from './keys.js';
import { typing } from './keystrokes.js';
import type { Ending } from './options.js';
import { PromptFilter } from './prompt-filter.js';
import { findScreenMismatch, hasScreenChecks } from './screen-checks.js';
import { commandLines, nextRequest } from './scripted.js';
import { endingOf, type Session } from './session.js';
import { eventsOf, type InputStep, needsPs2, problemOfStep } from './steps.js';

type Read = Extract<GuestEvent, { kind: 'input' }>;

/** A guest has settled once it has been idle and silent for `quiet`. One that stays busy is given `most`. */
interface Patience {
  readonly quiet: number;
  readonly most: number;
}

const SLICE = 10 * MILLISECOND;
/** A guest that will wake sooner than this is waiting for its disk, and so is still at work. */
const SHORTEST_IDLE = MILLISECOND / 2;
const FOR_START: Patience = { quiet: 200 * MILLISECOND, most: 3000 * MILLISECOND };
const FOR_INPUT: Patience = { quiet: 30 * MILLISECOND, most: 250 * MILLISECOND };
const FOR_END: Patience = { quiet: 500 * MILLISECOND, most: 1000 * MILLISECOND };
/** A check of the screen fails if it has not passed within this time. */
const SCREEN_WAIT_SECONDS = 10;

/** Types each command at a prompt, and then does the steps. The last command may still run, and so take their input. */
export async function driveSteps(
  session: Session,
  commands: readonly string[],
  steps: readonly InputStep[],
): Promise<Ending> {
  const { display } = session.guest;
  if (!display) throw new Error('a run with steps has a display');
  for (const [index, step] of steps.entries()) {
    const problem = problemOfStep(step);
    if (problem) throw new InputError(`step ${index + 1}: ${problem.message}`, problem.remedy);
  }
  if (!display.hasKeyboard && steps.some(needsPs2))
    throw new InputError('only a PC has a keyboard and a mouse', 'Use "type", which types on the serial line.');
  return new StepDriver(session, display).run(commands, steps);
}

class StepDriver {
  /** The boot messages and the prompts are left out of the output until the steps begin. */
  private prompts?: PromptFilter = new PromptFilter();
  private knowsShell = false;
  private hasPrinted = false;
  /** A guest that has stopped by itself leaves a screen that can still be checked. */
  private halt?: Ending;

  constructor(
    private readonly session: Session,
    private readonly display: Display,
  ) {
    session.filter = (bytes) => {
      this.hasPrinted ||= bytes.length > 0;
      return this.prompts?.push(bytes) ?? bytes;
    };
  }

  async run(commands: readonly string[], steps: readonly InputStep[]): Promise<Ending> {
    try {
      for (const command of commandLines(commands)) await this.typeAtPrompt(command);
      const read = await this.settle(FOR_START, true);
      if (read) this.takePrompt(read);
    } finally {
      if (this.prompts) this.session.show(this.prompts.release());
      this.prompts = undefined;
    }
    for (const [index, step] of steps.entries()) {
      const mismatch = await this.perform(step);
      if (mismatch === undefined) continue;
      this.noticeUnread();
      return { outcome: 'failed', reason: `step ${index + 1}: ${mismatch}`, failedStep: index + 1 };
    }
    await this.settle(FOR_END);
    this.noticeUnread();
    return this.halt ?? { outcome: 'finished' };
  }

  /** An earlier command that reads the console gets an end of file. */
  private async typeAtPrompt(command: string): Promise<void> {
    const { session } = this;
    while (!this.halt) {
      const request = await nextRequest(session);
      if (request.kind === 'halt') this.halt = endingOf(request);
      else if (this.takePrompt(request)) return session.guest.type(utf8(`${command}\n`), false);
      else if (this.prompts?.hasPrompted) session.guest.type(Uint8Array.of(Key.endOfFile), false);
    }
  }

  /** Says whether a read is the shell's, and if so drops its prompt. */
  private takePrompt({ reader }: Read): boolean {
    this.knowsShell ||= reader === 'shell';
    if (reader === 'maybe' || (this.knowsShell && reader !== 'shell')) return false;
    return this.prompts?.takePrompt(reader === 'shell') ?? false;
  }

  /** Does a step, and returns what is wrong if it is a check that fails. */
  private async perform(step: InputStep): Promise<string | undefined> {
    const { session, display } = this;
    if (hasScreenChecks(step)) return this.awaitScreen(step);
    await this.runFor(Math.round((step.wait ?? 0) * INSTRUCTIONS_PER_SECOND));
    // A console has room for only so many keys, so each line waits for the guest to deal with the one before.
    for (const line of step.type?.match(/[^\n]*\n|[^\n]+/g) ?? []) {
      if (display.hasKeyboard) display.send(typing(line));
      else session.guest.type(utf8(line), true);
      await this.settle(FOR_INPUT);
    }
    for (const events of eventsOf(step)) {
      display.send(events);
      await this.settle(FOR_INPUT);
    }
    return undefined;
  }

  private async awaitScreen(step: InputStep): Promise<string | undefined> {
    const { guest, deadline } = this.session;
    const end = Math.min(guest.now + SCREEN_WAIT_SECONDS * INSTRUCTIONS_PER_SECOND, deadline);
    for (;;) {
      const mismatch = findScreenMismatch(step, this.display.read());
      if (mismatch === undefined || this.halt || guest.now >= end) return mismatch;
      await this.runFor(Math.min(SLICE, end - guest.now));
    }
  }

  /** Runs the guest until it has settled. With `endsAtRead`, a read of the console ends the wait, and is returned. */
  private async settle({ quiet, most }: Patience, endsAtRead = false): Promise<Read | undefined> {
    const { display } = this;
    for (let [quietFor, waited] = [0, 0]; quietFor < quiet && waited < most && !this.halt;) {
      const { unread } = display;
      this.hasPrinted = false;
      const { wasIdle, read } = await this.runFor(SLICE);
      if (read && endsAtRead) return read;
      const hasTakenInput = display.unread < unread;
      quietFor = wasIdle && !this.hasPrinted && !hasTakenInput ? quietFor + SLICE : 0;
      waited = hasTakenInput ? 0 : waited + SLICE;
    }
    return undefined;
  }

  /** Lets guest time pass. The result says whether the guest was idle at some point, and has its last certain read. */
  private async runFor(time: number): Promise<{ wasIdle: boolean; read?: Read }> {
    const { session } = this;
    const { guest } = session;
    let [wasIdle, read] = [false, undefined as Read | undefined];
    for (const until = guest.now + time; guest.now < until && !this.halt;) {
      const event = await session.next(until);
      if (event.kind === 'halt') this.halt = endingOf(event);
      if (event.kind === 'input' && event.reader !== 'maybe') read = event;
      if (event.kind !== 'idle') continue;
      wasIdle ||= event.until - guest.now >= SHORTEST_IDLE;
      guest.skipTo(Math.min(event.until, until, session.deadline));
    }
    return { wasIdle, read };
  }

  private noticeUnread(): void {
    const { unread } = this.display;
    if (unread > 0 && !this.halt)
      this.session.notice(
        `the guest did not read ${counted(unread, 'event')} of the keyboard and the mouse from port 0x60.`,
      );
  }
}
