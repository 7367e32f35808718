import { type ByteString, startsWith, toByteString } from '../bytes.js';
import { markedEncoding, shown } from '../text.js';
import { ExecRefused } from './refusal.js';

/** The longest chain of scripts, in which each is the interpreter of the one before. */
export const MAX_SCRIPT_NESTING = 4;
const MAX_LINE_BYTES = 255;

/**
 * Returns the interpreter that a `#!` line names, and its one argument if there is one. The argument is the rest of the
 * line, spaces included. Returns undefined if the file is not a script.
 */
export function interpreterCommand(path: ByteString, file: Uint8Array): ByteString[] | undefined {
  const refuse = (problem: string, fix: string): ExecRefused =>
    new ExecRefused('script-line', `the #! line of ${shown(path)} ${problem}`, fix);

  const encoding = markedEncoding(file);
  if (encoding && new TextDecoder(encoding).decode(file.subarray(0, 6)).startsWith('#!')) {
    throw refuse(`comes after a ${encoding.toUpperCase()} byte-order mark`, 'Save the script as UTF-8 without a BOM.');
  }
  if (!startsWith(file, [0x23, 0x21])) return undefined;

  const [line] = toByteString(file.subarray(0, MAX_LINE_BYTES + 1)).split('\n');
  if (line.length > MAX_LINE_BYTES) throw refuse(`is longer than ${MAX_LINE_BYTES} bytes`, 'Shorten it.');
  if (line.includes('\r')) {
    throw refuse(
      `ends in CRLF, so it reads "${shown(line)}", with the carriage return as part of the last word`,
      'Save the script with LF line endings (dos2unix does that).',
    );
  }
  const command = /^#![ \t]*([^ \t\0]+)[ \t]*([^\0]*?)[ \t]*$/.exec(line);
  if (!command) throw refuse('names no interpreter', 'Write one after the #!, as in #!/sh.');
  return command.slice(1).filter((word) => word !== '');
}
