import type { Thread } from '../emulator/cpu/thread.js';
import { counted, hex, printable } from '../text.js';
import { type Program, sourceOf } from './program.js';
import { unwind } from './unwind.js';

/** The most lines that a backtrace shows. A longer one shows half of this number from each end. */
const MAX_LINES = 24;

/** The calls that led to where a thread is. */
export class Backtrace {
  /** The pc, then an address inside each call. */
  readonly addresses: readonly number[];

  constructor(
    readonly program: Program,
    thread: Thread,
  ) {
    this.addresses = unwind(program, thread);
  }

  /** Returns the index of the innermost frame that is in one of these functions, or -1. */
  find(...names: string[]): number {
    return this.addresses.findIndex((address) =>
      this.program.locationsAt(address).some((place) => names.includes(place.function ?? '')),
    );
  }

  /**
   * Returns text such as " in main (a.c:4)". A thread that has jumped out of its code is located by its last call, if
   * that is known.
   */
  describeFaultLocation(hasJumpedAway: boolean): string {
    const { program, addresses } = this;
    const [pc, call] = [addresses[0], addresses.at(1)];
    if (!hasJumpedAway) return ` ${program.describe(pc)}`;
    return call === undefined ? '' : ` after a call ${program.describe(call)}`;
  }

  /**
   * Returns text such as " in main (a.c:4)" for the caller of `first`, skipping the functions in `others`. The text is
   * empty if the caller is not known.
   */
  callerOf(first: string, ...others: string[]): string {
    const places = this.addresses.flatMap((address) => this.program.locationsAt(address));
    const callers = places.slice(places.findIndex((place) => place.function === first) + 1);
    const caller = callers.find((place) => ![first, ...others].includes(place.function ?? ''));
    const source = caller && sourceOf(caller);
    return caller?.function ? ` in ${printable(caller.function)}${source ? ` (${source})` : ''}` : '';
  }

  /** Formats a headline, and under it a line for each call. The headline stands alone if no function is known. */
  under(headline: string, firstFrame = 0): string {
    const { addresses, program } = this;
    const lines: string[] = [];
    for (let frame = firstFrame; frame < addresses.length; frame++) {
      const address = addresses[frame];
      const places = program.locationsAt(address);
      places.forEach((place, i) => {
        const source = sourceOf(place);
        const note = i < places.length - 1 ? ', inlined' : ` at ${hex(frame === 0 ? address : address + 1)}`;
        if (place.function) lines.push(`${printable(place.function)}${source ? ` (${source})` : ''}${note}`);
      });
      const first = frame;
      while (frame > 0 && addresses[frame + 1] === address) frame++;
      if (frame > first) lines.push(`... the same call, ${counted(frame - first, 'more time')}`);
    }
    const hidden = lines.length - MAX_LINES;
    if (hidden > 1) lines.splice(MAX_LINES / 2, hidden, `... ${counted(hidden, 'more line')}`);
    return [headline, ...lines].join('\n    ');
  }
}
