// Drives a guest from commands and prepared input. Guest time stands still while the host is awaited, so the run is the
// same however input arrives.
import { utf8 } from '../bytes.js';
import { INSTRUCTIONS_PER_SECOND } from '../emulator/devices/clock.js';
import type { GuestEvent } from './guest.js';
import { endsTypedLine } from './keys.js';
import type { LineSource } from './line-source.js';
import { PromptFilter } from './prompt-filter.js';
import type { Ending } from './options.js';
import { endingOf, type Session } from './session.js';

const ENTER = utf8('\n');
const END_OF_FILE = utf8('\x04');
/** Guest time that background processes get once the foreground is done. */
const BACKGROUND_GRACE = INSTRUCTIONS_PER_SECOND;
/**
 * How long to wait for the first byte of stdin, once the commands are done and none has read it. Stdin may be an
 * inherited pipe that never delivers data and never closes.
 */
const SILENT_INPUT_MS = 1000;

/** Runs the guest until it reads the console or halts. Idle time is skipped. */
export async function nextRequest(session: Session): Promise<Extract<GuestEvent, { kind: 'input' | 'halt' }>> {
  for (;;) {
    const event = await session.next();
    if (event.kind === 'input' || event.kind === 'halt') return event;
    if (event.kind !== 'idle') continue;
    if (event.until === Infinity) {
      session.end({
        outcome: 'deadlock',
        reason: `deadlock, no process can go on: ${await session.guest.describeActivity()}.`,
      });
    }
    session.guest.skipTo(Math.min(event.until, session.deadline));
  }
}

/** Lets processes run for at most `time`, until all of them wait for longer than that. */
async function letOthersRun(session: Session, time: number, answerRead?: () => Promise<void>): Promise<void> {
  const { guest } = session;
  const until = Math.min(guest.now + time, session.deadline);
  while (guest.now < until && guest.hasBackgroundJobs !== false) {
    const event = await session.next(until);
    if (event.kind === 'halt' && !answerRead) session.end(endingOf(event));
    if (event.kind === 'input') await answerRead?.();
    if (event.kind !== 'idle') continue;
    if (event.until > until) return;
    guest.skipTo(event.until);
  }
}

async function nextPiece(session: Session, source: LineSource): Promise<Uint8Array> {
  for (;;) {
    const piece = source.take();
    if (piece) return piece;
    await session.waitFor(source.more());
  }
}

/** Runs a guest that was launched with one program. The input reaches it byte for byte. */
export async function driveProgram(session: Session, source: LineSource): Promise<Ending> {
  const answerRead = async (): Promise<void> => session.guest.feed(await nextPiece(session, source));
  for (;;) {
    const request = await nextRequest(session);
    if (request.kind === 'halt') {
      await letOthersRun(session, BACKGROUND_GRACE, answerRead);
      return endingOf(request);
    }
    await answerRead();
  }
}

/** A command that holds line breaks is typed as several. */
export const commandLines = (commands: readonly string[]): string[] =>
  commands.flatMap((command) => command.replace(/(\r\n?|\n)$/, '').split(/\r\n?|\n/));

/** Types each command at a prompt. The input's lines go to whichever program reads, and to the prompts that follow. */
export async function driveShell(
  session: Session,
  commands: readonly string[],
  source: LineSource,
  isInputForPrograms = false,
): Promise<Ending> {
  const { guest } = session;
  const prompts = new PromptFilter();
  session.filter = (bytes) => prompts.push(bytes);

  async function readInput(mayBeUnwanted: boolean): Promise<Uint8Array> {
    if (mayBeUnwanted && !source.hasDelivered && !(await deliversSoon(session, source))) {
      source.abandon();
      session.notice(
        'standard input is open but stayed silent, so it is taken as empty. Add </dev/null to skip this wait.',
      );
    }
    return nextPiece(session, source);
  }

  const lines = commandLines(commands).values();
  // A line that is very long, or has no end, takes several reads.
  let isInsideCommand = false;
  // An end of file that no program takes would end the shell. So a read that is only guessed gets at most one for each
  // command.
  let mayGuessEnd = false;
  let knowsShell = false;
  try {
    for (;;) {
      const request = await nextRequest(session);
      if (request.kind === 'halt') return endingOf(request);
      const isGuess = request.reader === 'maybe';
      if (isGuess && commands.length > 0 && !prompts.hasPrompted) continue;
      knowsShell ||= request.reader === 'shell';
      const isProgram = isGuess || (isInputForPrograms && knowsShell && request.reader !== 'shell');
      const isAtPrompt: boolean = !isProgram && prompts.takePrompt(request.reader === 'shell' && !isInsideCommand);
      session.show(prompts.release());
      const command = isAtPrompt ? lines.next().value : undefined;
      if (isInputForPrograms && isAtPrompt && command === undefined) break;
      const keys =
        command === undefined ? await readInput(isGuess || (isAtPrompt && commands.length > 0)) : utf8(`${command}\n`);
      if (keys.length === 0 && isAtPrompt) break;
      if (keys.length === 0 && isGuess && !mayGuessEnd) continue;
      mayGuessEnd = isAtPrompt || (mayGuessEnd && keys.length > 0);
      const typed: Uint8Array = keys.length > 0 ? keys : isInsideCommand ? ENTER : END_OF_FILE;
      // What a guest without a shell prints is all its own, though it may repeat its input.
      guest.type(typed, !prompts.hasPrompted);
      isInsideCommand = (isAtPrompt || isInsideCommand) && !endsTypedLine(typed.at(-1));
    }
    await letOthersRun(session, BACKGROUND_GRACE);
    return { outcome: 'finished' };
  } finally {
    session.show(prompts.release());
  }
}

async function deliversSoon(session: Session, source: LineSource): Promise<boolean> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const silence = new Promise((resolve) => (timer = setTimeout(resolve, SILENT_INPUT_MS)));
  await session.waitFor(Promise.race([source.more(), silence])).finally(() => clearTimeout(timer));
  return source.hasDelivered;
}
