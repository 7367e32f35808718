// Turns what a terminal sends, for keys and for its mouse, into events of the PS/2 keyboard and mouse.
import type { InputEvent, MouseButton } from '../emulator/devices/ps2/protocol.js';
import { keysOf, pressing } from '../session/keystrokes.js';

const ESC = '\x1b';
/** These match what follows an ESC: a mouse report in xterm's SGR form, and a key's sequence. */
const MOUSE_REPORT = /^\[<(\d+);(\d+);(\d+)([Mm])/;
const KEY_SEQUENCE = /^(?:\[(\[[A-E])|[[O]([0-?]*)([@-Z\\-~$]))/;
const UNFINISHED = /^(?:\[\[|[[O][0-?]{0,32})?$/;

// prettier-ignore
const KEY_BY_LETTER: Record<string, string | undefined> = {
  A: 'up', B: 'down', C: 'right', D: 'left', E: 'kp5', F: 'end', H: 'home', M: 'kpenter', P: 'f1', Q: 'f2', R: 'f3', S: 'f4',
  Z: 'tab', '[A': 'f1', '[B': 'f2', '[C': 'f3', '[D': 'f4', '[E': 'f5',
};
// prettier-ignore
const KEY_BY_NUMBER: Record<number, string | undefined> = {
  1: 'home', 2: 'insert', 3: 'delete', 4: 'end', 5: 'pageup', 6: 'pagedown', 7: 'home', 8: 'end', 11: 'f1', 12: 'f2',
  13: 'f3', 14: 'f4', 15: 'f5', 17: 'f6', 18: 'f7', 19: 'f8', 20: 'f9', 21: 'f10', 23: 'f11', 24: 'f12',
};
/** A sequence's second parameter is 1 more than these bits, from the lowest up. */
const MODIFIERS = ['shift', 'alt', 'ctrl'];

const BUTTONS: (MouseButton | undefined)[] = ['left', 'middle', 'right'];
const Report = { button: 3, motion: 32, wheel: 64, laterButtons: 128 };
/** The mouse moves by a character's size in pixels for each cell of the terminal. */
const Cell = { width: 8, height: 16 };

export class TerminalInput {
  private pending = '';
  private pointer?: { column: number; row: number };

  /** Says whether the input ends in what may be the Escape key, or the start of a sequence. `flush` decides that. */
  get isUnsure(): boolean {
    return this.pending !== '';
  }

  /** Takes bytes from the terminal, as Latin-1 text. Those of characters outside ASCII are dropped. */
  push(text: string): InputEvent[] {
    this.pending += text;
    return this.decode(false);
  }

  /** Takes an unfinished sequence as the keys that it consists of. */
  flush(): InputEvent[] {
    return this.decode(true);
  }

  private decode(isFinal: boolean): InputEvent[] {
    const events: InputEvent[] = [];
    while (this.pending !== '') {
      const [first, rest] = [this.pending[0], this.pending.slice(1)];
      if (first === ESC && !isFinal && UNFINISHED.test(rest)) break;
      const [length, more] = first === ESC ? this.afterEscape(rest) : [0, pressing(keysOf(first))];
      events.push(...more);
      this.pending = rest.slice(length);
    }
    return events;
  }

  /** Returns how much of `text` belongs to the ESC before it, and what they mean together. */
  private afterEscape(text: string): [length: number, events: InputEvent[]] {
    const report = MOUSE_REPORT.exec(text);
    if (report) return [report[0].length, this.mouseEvents(+report[1], +report[2], +report[3], report[4] === 'M')];
    const sequence = KEY_SEQUENCE.exec(text);
    if (!sequence) {
      const withAlt = /^[ -~]/.test(text) ? keysOf(text[0]) : undefined;
      return withAlt ? [1, pressing(['alt', ...withAlt])] : [0, pressing(['esc'])];
    }
    const [all, linuxKey, parameters = '', letter = linuxKey] = sequence;
    const [number, modifiers = letter === 'Z' ? 2 : 1] = parameters.split(';').map(Number);
    const key = letter === '~' ? KEY_BY_NUMBER[number] : KEY_BY_LETTER[letter];
    return [all.length, key ? pressing([...MODIFIERS.filter((_, bit) => (modifiers - 1) & (1 << bit)), key]) : []];
  }

  private mouseEvents(code: number, column: number, row: number, isDown: boolean): InputEvent[] {
    const from = this.pointer ?? { column, row };
    this.pointer = { column, row };
    const [x, y] = [(column - from.column) * Cell.width, (row - from.row) * Cell.height];
    const events: InputEvent[] = x !== 0 || y !== 0 ? [{ kind: 'move', x, y }] : [];
    const number = code & Report.button;
    const button = BUTTONS[number];
    if (code & (Report.motion | Report.laterButtons)) return events;
    if (code & Report.wheel) return number < 2 ? [...events, { kind: 'wheel', y: number === 0 ? -1 : 1 }] : events;
    return button ? [...events, { kind: 'button', button, isDown }] : events;
  }
}
