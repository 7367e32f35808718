import type { Ending } from './options.js';
import { endingOf, type Session } from './session.js';

/**
 * Runs a guest for a person: keys arrive when they are pressed, and idle time passes at the speed of the clock,
 * without using the host's CPU. In `keys` mode the console edits and echoes, and the end of the input quits.
 * In `lines` mode the terminal has done that, and the end of the input is an end of file for every read.
 */
export async function driveLive(
  session: Session,
  input: AsyncIterable<Uint8Array>,
  mode: 'keys' | 'lines',
): Promise<Ending> {
  const { guest } = session;
  const arrived: Uint8Array[] = [];
  let hasEnded = false;
  let isReading = false;

  async function listen(): Promise<void> {
    for await (const chunk of input) {
      arrived.push(chunk);
      session.wake();
    }
  }
  const endInput = (): void => {
    hasEnded = true;
    session.wake();
  };
  if (guest.display) guest.display.onInput = () => session.wake();
  // A terminal that goes away ends its stream with an error.
  listen().then(endInput, endInput);

  for (;;) {
    if (hasEnded && mode === 'keys') return { outcome: 'quit' };
    if (hasEnded && isReading && arrived.length === 0) arrived.push(new Uint8Array());
    for (const chunk of guest.isBehind ? [] : arrived.splice(0)) {
      if (mode === 'keys') guest.type(chunk, true);
      else guest.feed(chunk);
      isReading = false;
    }

    const wasEnded: boolean = hasEnded;
    const event = await session.next();
    if (event.kind === 'halt') return endingOf(event);
    isReading ||= event.kind === 'input';
    if (event.kind !== 'idle' || arrived.length > 0 || hasEnded !== wasEnded) continue;

    await session.sleepUntil(Math.min(event.until, session.deadline));
  }
}
