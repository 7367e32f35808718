// Undoes the changes that an editor, a browser or a course's web site makes to a file's name.
import { parseLmsName } from './lms-names.js';

/** Each function undoes one kind of change to a name. */
const UNDO_STEPS: ((name: string) => string)[] = [
  (name) => parseLmsName(name)?.file ?? name,
  // Notepad adds .txt, and Windows hides the .c that a student then types again.
  (name) => name.replace(/\.txt$|(?<=\.c)\.c$/, ''),
  // Canvas numbers a file that is handed in again, and browsers and desktops number a copy.
  (name) => name.replace(/(-\d+| ?\(\d+\)| \d+| (- )?copy)(?=(\.[a-z]+)?$)/, ''),
];
const MAX_CHANGES = 4;

/** Returns the names, in lower case, that a file may first have had. Those that need fewer changes come first. */
export function originalNames(name: string): string[] {
  const names = new Set([name.toLowerCase()]);
  for (let changes = 0; changes < MAX_CHANGES; changes++)
    for (const each of [...names]) for (const undo of UNDO_STEPS) names.add(undo(each));
  return [...names];
}

/** Returns which of the `wanted` names a file stands for. A name that is itself wanted stands for no other. */
export function standsFor(name: string, wanted: readonly string[]): string | undefined {
  if (wanted.includes(name)) return name;
  return originalNames(name).flatMap((original) => wanted.filter((each) => each.toLowerCase() === original))[0];
}
