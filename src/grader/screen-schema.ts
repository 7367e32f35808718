// The keys of a test that use the keyboard, the mouse and the screen.
import * as z from 'zod';
import { MOUSE_BUTTONS } from '../emulator/devices/ps2/protocol.js';
import { type ColorName, COLORS } from '../session/screen-checks.js';
import { MAX_MOVE } from '../session/steps.js';

const MAX_STEPS = 1000;
const MAX_TYPED = 10_000;

const text = z.string().min(1);
const position = z.int().min(0).max(1023);
const counts = z.int().min(-MAX_MOVE).max(MAX_MOVE);
const color = z.enum(Object.keys(COLORS) as ColorName[]);

const placedText = z.strictObject({
  text: text.describe('The text. Each further line must start in the same column of the next row.'),
  row: position.optional().describe('The row in which the text starts, counted from 0. Default: any.'),
  column: position.optional().describe('The column in which the text starts, counted from 0. Default: any.'),
  foreground: color.optional().describe("The colour of the text's characters. Default: any."),
  background: color.optional().describe('The colour behind the text. Default: any.'),
});
const texts = z
  .union([text, placedText, z.array(z.union([text, placedText])).min(1)])
  .meta({ id: 'screenTexts' })
  .optional();

const checks = {
  screen: texts.describe('A text, or a list of texts, that the screen must show.'),
  notOnScreen: texts.describe('A text, or a list of texts, that the screen must not show.'),
  cursor: z
    .tuple([position, position])
    .optional()
    .describe("The row and the column at which the screen's cursor must be, counted from 0."),
};

const step = z.strictObject({
  type: text.max(MAX_TYPED).optional().describe('The text to type on the keyboard.'),
  press: z
    .union([text, z.array(text).min(1).max(MAX_STEPS)])
    .optional()
    .describe('A key to press, such as "up" or "ctrl-c", or a list of keys to press one after another.'),
  hold: text.optional().describe('A key, or a mouse button such as "left-button", to hold down.'),
  release: text.optional().describe('A key or a mouse button that an earlier step holds down.'),
  move: z.tuple([counts, counts]).optional().describe('How many counts to move the mouse to the right and down.'),
  click: z.enum(MOUSE_BUTTONS).optional().describe('The mouse button to press and release.'),
  scroll: counts.optional().describe("How many notches to turn the mouse's wheel toward the user."),
  wait: z.number().min(0).max(86_400).optional().describe('How many seconds of guest time to let pass.'),
  ...checks,
});

export const SCREEN_KEYS = {
  steps: z
    .array(step)
    .min(1)
    .max(MAX_STEPS)
    .optional()
    .describe(
      'What to do with the keyboard and the mouse, and what to wait for on the screen, once the last command of "run" has been typed. This needs a tree\'s kernel.',
    ),
  ...checks,
};
