// Renders guest bytes as text in which every character is visible, and none can control a terminal or break XML.
import { type ByteString, fromByteString } from '../bytes.js';
import { counted, printable } from '../text.js';

const MAX_LINE_CHARACTERS = 300;
const MAX_LINES = 40;
/** Past this many changed lines, a diff would be slow to find and too long to read. */
const MAX_EDITS = 500;

const strictDecoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
const escaped = (char: string): string => {
  const code = char.codePointAt(0) ?? 0;
  return code < 0x100 ? `\\x${code.toString(16).padStart(2, '0')}` : `\\u{${code.toString(16)}}`;
};

export function visibleLine(line: ByteString): string {
  let text: string;
  try {
    text = strictDecoder.decode(fromByteString(line));
  } catch {
    text = line.replace(/[\x80-\xff]/g, escaped);
  }
  const characters = [...text];
  const shown = printable(characters.slice(0, MAX_LINE_CHARACTERS).join('')).replace(/\p{Cf}|[^\S ]| $/gu, escaped);
  return characters.length > MAX_LINE_CHARACTERS ? `${shown}... (${counted(line.length, 'byte')})` : shown;
}

export const linesOf = (text: string): string[] => (text === '' ? [] : text.replace(/\n$/, '').split('\n'));

/** Joins lines, and keeps only the first and the last ones if there are too many. */
function abridged(lines: string[], show: (line: string) => string): string {
  const leftOut = lines.length - MAX_LINES;
  if (leftOut <= 1) return lines.map(show).join('\n');
  return [
    ...lines.slice(0, MAX_LINES / 2).map(show),
    `... (${counted(leftOut, 'line')})`,
    ...lines.slice(-MAX_LINES / 2).map(show),
  ].join('\n');
}

export const visibleText = (text: ByteString): string => abridged(linesOf(text), visibleLine);

/** Renders the output of a compiler or a Makefile. Tabs and line breaks are kept. */
export const visibleLog = (log: string): string =>
  abridged(linesOf(log), (line) =>
    line
      .slice(0, 4 * MAX_LINE_CHARACTERS)
      .split('\t')
      .map(printable)
      .join('\t'),
  );

export async function visibleDiff(expected: ByteString, actual: ByteString): Promise<string> {
  const { structuredPatch } = await import('diff');
  const patch = structuredPatch('', '', expected, actual, '', '', { context: 2, maxEditLength: MAX_EDITS });
  const [wanted, got] = [expected, actual].map(linesOf);
  const first = Math.max(
    0,
    got.findIndex((line, i) => line !== wanted[i]),
  );
  const from = (lines: string[], sign: string): string[] =>
    lines.slice(first, first + MAX_LINES / 4).map((line) => `${sign}${line}`);
  const hunks = patch?.hunks ?? [
    { newStart: first + 1, lines: [...from(wanted, '-'), ...from(got, '+'), '\\ and many more'] },
  ];
  const lines = hunks.flatMap(({ newStart, lines }) => [`@@ line ${newStart}`, ...lines]);
  return `--- expected\n+++ actual\n${abridged(lines, (line) => `${line[0]}${visibleLine(line.slice(1))}`)}`;
}
