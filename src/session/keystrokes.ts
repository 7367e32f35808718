// Turns text, and names such as "ctrl-c", into presses of the keys of a US keyboard.
import { KEY_NAMES } from '../emulator/devices/ps2/keys.js';
import type { InputEvent } from '../emulator/devices/ps2/protocol.js';

const SHIFTED = '~!@#$%^&*()_+{}|:"<>?';
const UNSHIFTED = "`1234567890-=[]\\;',./";
// prettier-ignore
const OTHER_NAMES = new Map(Object.entries({
  ' ': 'space', '\n': 'enter', '\r': 'enter', '\t': 'tab', '\b': 'backspace', '\x7f': 'backspace', '\x1b': 'esc',
  escape: 'esc', return: 'enter', del: 'delete', ins: 'insert', pgup: 'pageup', pgdn: 'pagedown', control: 'ctrl',
}));

/** Returns the keys to hold down, in order, for a character or a key's name. It is undefined if there are none. */
export function keysOf(name: string): string[] | undefined {
  const key = OTHER_NAMES.get(name.toLowerCase()) ?? name.toLowerCase();
  if (KEY_NAMES.includes(key)) return /^[A-Z]$/.test(name) ? ['shift', key] : [key];
  if (name.length !== 1) return undefined;
  if (SHIFTED.includes(name)) return ['shift', UNSHIFTED[SHIFTED.indexOf(name)]];
  const isControl = name < ' ';
  return isControl
    ? ['ctrl', ...(keysOf(String.fromCharCode(name.charCodeAt(0) + 0x40).toLowerCase()) ?? [])]
    : undefined;
}

/** Does what `keysOf` does, for a name that may have modifiers, as in "ctrl-alt-delete" or "Ctrl+C". */
export function keysOfChord(chord: string): string[] | undefined {
  const [, modifiers, last] = /^((?:(?:ctrl|alt|shift)[-+])*)(.+)$/is.exec(chord) ?? [];
  const keys = last === undefined ? undefined : keysOf(modifiers ? last.toLowerCase() : last);
  return keys && [...new Set([...(modifiers.toLowerCase().match(/\w+/g) ?? []), ...keys])];
}

export const holding = (keys: readonly string[]): InputEvent[] =>
  keys.map((key) => ({ kind: 'key', key, isDown: true }));

export const releasing = (keys: readonly string[]): InputEvent[] =>
  keys.toReversed().map((key) => ({ kind: 'key', key, isDown: false }));

export const pressing = (keys: readonly string[] = []): InputEvent[] => [...holding(keys), ...releasing(keys)];

/** Returns the events that type a text. A character that no key types is left out. */
export const typing = (text: string): InputEvent[] =>
  [...text.replaceAll('\r\n', '\n')].flatMap((char) => pressing(keysOf(char)));
