// The steps of a script for the keyboard, the mouse and the screen, and the rules that they must keep.
import { type InputEvent, MOUSE_BUTTONS, type MouseButton } from '../emulator/devices/ps2/protocol.js';
import { CODE_PAGE_437 } from '../emulator/devices/vga/code-page.js';
import { printable } from '../text.js';
import { holding, keysOf, keysOfChord, pressing, releasing } from './keystrokes.js';
import { COLORS, hasScreenChecks, linesOfText, placedTexts, type ScreenChecks } from './screen-checks.js';

/** A step does one thing. The exception is a step that waits for the screen, which may have several checks. */
export interface InputStep extends ScreenChecks {
  /** Text to type. */
  readonly type?: string;
  /** A key to press, such as "up" or "ctrl-c", or a list of keys to press one after another. */
  readonly press?: string | readonly string[];
  /** A key, or a button such as "left-button", to hold down until a later step releases it. */
  readonly hold?: string;
  readonly release?: string;
  /** How many counts to move the mouse to the right and down. */
  readonly move?: readonly [x: number, y: number];
  readonly click?: MouseButton;
  /** How many notches to turn the wheel toward the user. */
  readonly scroll?: number;
  /** How many seconds of guest time to let pass. */
  readonly wait?: number;
}

export interface Problem {
  readonly message: string;
  readonly remedy: string;
}

export const MAX_MOVE = 100_000;
const ACTIONS = ['type', 'press', 'hold', 'release', 'move', 'click', 'scroll', 'wait'] as const;
const KEY_ADVICE = 'Give a character, or a name such as enter, tab, esc, backspace, up, pagedown, f1 or ctrl-c.';

const buttonOf = (name: string): MouseButton | undefined => MOUSE_BUTTONS.find((each) => name === `${each}-button`);

/** Says whether a step needs a PS/2 device. Text can also be typed on a serial line. */
export const needsPs2 = (step: InputStep): boolean =>
  ACTIONS.some((action) => action !== 'type' && action !== 'wait' && step[action] !== undefined);

/** Returns the events of a step, other than `type`, in the groups between which the guest gets time to react. */
export function eventsOf({ press = [], hold, release, move, click, scroll }: InputStep): InputEvent[][] {
  const held = hold ?? release;
  if (held !== undefined) {
    const [button, isDown] = [buttonOf(held), hold !== undefined];
    return [button ? [{ kind: 'button', button, isDown }] : (isDown ? holding : releasing)(keysOfChord(held) ?? [])];
  }
  if (move) return [[{ kind: 'move', x: move[0], y: move[1] }]];
  if (scroll) return [[{ kind: 'wheel', y: scroll }]];
  if (click) return [true, false].map((isDown) => [{ kind: 'button', button: click, isDown }]);
  return [press].flat().map((chord) => pressing(keysOfChord(chord)));
}

/** Returns why a step could never be done, if that is so. */
export function problemOfStep(step: InputStep): Problem | undefined {
  const actions = ACTIONS.filter((action) => step[action] !== undefined);
  const count = actions.length + Number(hasScreenChecks(step));
  if (count === 0) return { message: 'a step does nothing', remedy: `Give one of ${ACTIONS.join(', ')}, or screen.` };
  if (count > 1) return { message: 'a step does more than one thing', remedy: 'Start each step with its own "-".' };

  const { type = '', press = [], hold, release, move = [], click, scroll = 0, wait = 0 } = step;
  const untypable = [...type].find((char) => !keysOf(char));
  if (untypable)
    return { message: `no key types "${printable(untypable)}"`, remedy: 'Use the characters of a US keyboard.' };
  const held = [hold, release].filter((name) => name !== undefined).filter((name) => !buttonOf(name));
  const unknown = [press, held].flat().find((chord) => !keysOfChord(chord));
  if (unknown !== undefined) return { message: `there is no key "${printable(unknown)}"`, remedy: KEY_ADVICE };
  if (click !== undefined && !MOUSE_BUTTONS.includes(click))
    return { message: `the mouse has no button "${printable(click)}"`, remedy: `Use ${MOUSE_BUTTONS.join(', ')}.` };
  if (![...move, scroll].every((counts) => Number.isInteger(counts) && Math.abs(counts) <= MAX_MOVE))
    return { message: 'the mouse cannot move like that', remedy: `Give whole numbers up to ${MAX_MOVE}.` };
  if (!(wait >= 0)) return { message: `a step cannot wait for ${wait} seconds`, remedy: 'Give a number from 0.' };
  return problemOfChecks(step);
}

/** Returns why checks of the screen could never pass or fail, if that is so. */
export function problemOfChecks({ screen, notOnScreen }: ScreenChecks): Problem | undefined {
  for (const wanted of [screen, notOnScreen].flatMap((texts) => placedTexts(texts))) {
    const lines = linesOfText(wanted);
    if (lines.join('') === '') return { message: 'a text for the screen is empty', remedy: 'Give some characters.' };
    const foreign = [...lines.join('')].find((char) => !CODE_PAGE_437.includes(char));
    if (foreign)
      return {
        message: `a text screen cannot show ${printable(JSON.stringify(foreign))}`,
        remedy: 'Use code page 437.',
      };
    const color = [wanted.foreground, wanted.background].find(
      (name) => name !== undefined && !Object.hasOwn(COLORS, name),
    );
    if (color)
      return { message: `there is no colour "${printable(color)}"`, remedy: `Use ${Object.keys(COLORS).join(', ')}.` };
  }
  return undefined;
}
