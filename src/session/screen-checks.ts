// Compares a text screen with what a test expects of it.
import type { ScreenState, ScreenText } from '../emulator/devices/vga/screen.js';
import { printable } from '../text.js';
import { describeMode } from './display.js';

/** CGA's 16 colours, in the order of their numbers. */
// prettier-ignore
export const COLORS = {
  black: 0x000000, blue: 0x0000aa, green: 0x00aa00, cyan: 0x00aaaa, red: 0xaa0000, magenta: 0xaa00aa, brown: 0xaa5500,
  'light-gray': 0xaaaaaa, 'dark-gray': 0x555555, 'light-blue': 0x5555ff, 'light-green': 0x55ff55, 'light-cyan': 0x55ffff,
  'light-red': 0xff5555, 'light-magenta': 0xff55ff, yellow: 0xffff55, white: 0xffffff,
};
export type ColorName = keyof typeof COLORS;

/** A text, and optionally where it starts and which colours it has. Rows and columns count from 0. */
export interface PlacedText {
  /** Each further line of the text must start in the same column of the next row. */
  readonly text: string;
  readonly row?: number;
  readonly column?: number;
  readonly foreground?: ColorName;
  readonly background?: ColorName;
}

type Texts = string | PlacedText | readonly (string | PlacedText)[];

export interface ScreenChecks {
  /** What must be on the screen. */
  readonly screen?: Texts;
  /** What must not be on the screen. */
  readonly notOnScreen?: Texts;
  /** The row and the column at which the cursor must be. */
  readonly cursor?: readonly [row: number, column: number];
}

export const hasScreenChecks = ({ screen, notOnScreen, cursor }: ScreenChecks): boolean =>
  (screen ?? notOnScreen ?? cursor) !== undefined;

export const placedTexts = (texts: Texts = []): PlacedText[] =>
  [texts].flat().map((each) => (typeof each === 'string' ? { text: each } : each));

export const linesOfText = ({ text }: PlacedText): string[] => text.replace(/\r?\n$/, '').split(/\r?\n/);

/** Returns the name of the CGA colour that is most like a colour of the screen. */
export function nearestColor(color: number): ColorName {
  const distance = (other: number): number =>
    [0, 8, 16].reduce((sum, shift) => sum + (((color >> shift) & 0xff) - ((other >> shift) & 0xff)) ** 2, 0);
  return (Object.keys(COLORS) as ColorName[]).reduce((best, name) =>
    distance(COLORS[name]) < distance(COLORS[best]) ? name : best,
  );
}

/** Returns the first check that the screen fails, in words. */
export function findScreenMismatch(checks: ScreenChecks, state: ScreenState): string | undefined {
  const { text: screen } = state;
  if (!screen) return hasScreenChecks(checks) ? `${describeMode(state)}, and so shows no text` : undefined;
  const missing = placedTexts(checks.screen).find((wanted) => !isShown(wanted, screen));
  if (missing) return `the screen does not show ${describeText(missing)}`;
  const stray = placedTexts(checks.notOnScreen).find((unwanted) => isShown(unwanted, screen));
  if (stray) return `the screen shows ${describeText(stray)}, and should not`;
  if (!checks.cursor) return undefined;
  const [[row, column], { cursor }] = [checks.cursor, screen];
  if (cursor?.row === row && cursor.column === column) return undefined;
  const actual = cursor ? `at row ${cursor.row}, column ${cursor.column}` : 'hidden';
  return `the cursor is ${actual}, and should be at row ${row}, column ${column}`;
}

function isShown(wanted: PlacedText, screen: ScreenText): boolean {
  const { columns } = screen;
  const rows = screen.lines.map((line) => line.padEnd(columns));
  const lines = linesOfText(wanted);
  const hasColors = (cell: number, char: string): boolean =>
    (!wanted.foreground || char === ' ' || nearestColor(screen.foreground[cell]) === wanted.foreground) &&
    (!wanted.background || nearestColor(screen.background[cell]) === wanted.background);
  const isAt = (row: number, column: number): boolean =>
    lines.every(
      (line, i) =>
        rows[row + i]?.startsWith(line, column) &&
        [...line].every((char, j) => hasColors((row + i) * columns + column + j, char)),
    );
  const choices = (given: number | undefined, count: number): number[] =>
    given === undefined ? Array.from({ length: count }, (_, i) => i) : [given];
  const starts = choices(wanted.column, columns);
  return choices(wanted.row, rows.length).some(
    (row) => rows[row]?.includes(lines[0]) && starts.some((column) => isAt(row, column)),
  );
}

function describeText({ text, row, column, foreground, background }: PlacedText): string {
  const place = [row !== undefined && `row ${row}`, column !== undefined && `column ${column}`]
    .filter(Boolean)
    .join(', ');
  const parts = [place && `at ${place}`, foreground && `in ${foreground}`, background && `on ${background}`];
  return [printable(JSON.stringify(text)), ...parts].filter(Boolean).join(' ');
}

/** Draws a screen as text with numbered rows, down to the last row that is in use. */
export function drawScreen(state: ScreenState): string {
  if (!state.text) return describeMode(state);
  const { lines, cursor } = state.text;
  const used = lines.slice(0, lines.findLastIndex(Boolean) + 1);
  if (used.length === 0) return 'the screen is blank';
  const title = cursor ? `the screen, with the cursor at row ${cursor.row}, column ${cursor.column}:` : 'the screen:';
  return [title, ...used.map((line, row) => `${String(row).padStart(2)}|${line}`)].join('\n');
}
