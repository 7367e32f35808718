// Detects commands that the shell could not start. Such a command must fail its test, whatever was printed.
import { type ByteString, guestText } from '../bytes.js';
import type { Test } from './assignment.js';

/** Every stock xv6 shell reports a failed exec in these words. */
export const EXEC_FAILED = /\bexec \S+ failed\b/;

/** Returns the paths of the programs that a test's commands start, as they are typed. */
export const commandPaths = ({ run }: Test): string[] =>
  run
    .flatMap((command) => command.replace(/(<|>>?)\s*[^\s|;&()<>]*/g, ' ').split(/[|;&()\n]/))
    .flatMap((stage) => /\S+/.exec(stage)?.[0] ?? []);

export const nameOfProgram = (path: string): string => path.slice(path.lastIndexOf('/') + 1);

/** Tells whether a pattern looks for an error message, as a test of the student's own shell may. */
export const isAboutFailure = (pattern: string): boolean =>
  /\b(exec|fail(ed|ure|s)?|not found|unknown|no such|cannot|error)\b/i.test(pattern.replace(/\\./g, ' '));

/** Returns the commands for which the shell printed that exec failed. */
export const reportedAsFailed = (test: Test, output: ByteString): string[] =>
  commandPaths(test).filter((path) => output.includes(`exec ${guestText(path)} failed`));

/**
 * Returns the first command that the shell could not start, unless the test expects that failure. `seenToFail` lists
 * the commands whose exec was seen to fail, since a student's shell may use other words, and two processes may mix
 * their messages.
 */
export function notStarted(test: Test, output: ByteString, seenToFail: readonly string[]): string | undefined {
  const patterns = test.match.filter(isAboutFailure).map((pattern) => new RegExp(pattern));
  const isAskedFor = (path: string): boolean =>
    ['', ': not in the image'].some((end) => patterns.some((pattern) => pattern.test(`exec ${path} failed${end}`)));
  const reported = reportedAsFailed(test, output);
  return reported.length > 0
    ? reported.find((path) => !isAskedFor(path))
    : patterns.length > 0
      ? undefined
      : seenToFail[0];
}
