// Decides which of the staff's files belong to tests that are not visible. A student's Makefile, headers and kernel can
// print anything that they can read, so such a file must be absent from each build and run whose output a student sees.
//
// A test uses the files that it names, and those that they name in turn. This is a guess, and it decides only what is
// shown: scores come from a build that has every file.
import { posix } from 'node:path';
import { markedEncoding } from '../text.js';
import { isCSource } from '../toolchain/sources.js';
import { type Assignment, packedName, type StaffFile, type Test } from './assignment.js';
import { NEEDED_TO_BOOT } from './builder.js';

export interface Secrecy {
  /** The files that no visible test uses. */
  readonly secret: ReadonlySet<StaffFile>;
  /** The sources of programs that both kinds of test run. Visible tests get the program, and never its source. */
  readonly shared: ReadonlySet<StaffFile>;
  /** The secret files that no test names at all. */
  readonly unnamed: readonly StaffFile[];
  /** The host's paths of the checkers that no visible test has, and of the files that only they load. */
  readonly ofCheckers: ReadonlySet<string>;
}

/** The kernel or every program is built from these, so they are part of the tree that the course handed out. */
const PART_OF_THE_TREE =
  /(^|\/)(kernel\/|mkfs\b|\w*makefile$|(types|stat|fcntl|fs|param|syscall|memlayout|riscv|date|user|traps|defs|x86|mmu|proc|file)\.h$|(boot)?main\.c$)|\.(mk|pl|ld|S)$/i;

const isHeader = (path: string): boolean => /\.(h|inc)$/i.test(path);
const isCode = ({ path }: StaffFile): boolean => isCSource(path) || isHeader(path);
const isScript = (file: StaffFile): boolean => file.path.endsWith('.sh') || textOf(file).startsWith('#!');
export const isProgram = (file: StaffFile): boolean => isCSource(file.path) && /\bmain\s*\(/.test(textOf(file));

const textOf = ({ bytes }: StaffFile): string => new TextDecoder(markedEncoding(bytes)).decode(bytes);
const wordsOf = (text: string): string[] => text.replace(/\\./g, ' ').match(/[\w.+-]+/g) ?? [];
const namesOf = ({ path }: StaffFile): string[] => [posix.basename(path), packedName(path)];

const wordsOfTest = ({ run, stdin = '', files = {}, steps = [] }: Test): string[] =>
  wordsOf([...run, stdin, ...steps.map(({ type }) => type), ...Object.keys(files)].join(' '));

/** Returns the contents of the string literals and of the `#include <...>` lines of a C file. */
const quotedIn = (file: StaffFile): string[] =>
  [...textOf(file).matchAll(/"((?:[^"\\\n]|\\.)*)"|#\s*include\s*<(.*)>/g)].map(([, text, header]) => text ?? header);

/** Returns every word that could name a file. A false match is safe, since it only makes more files secret. */
const possibleNames = (file: StaffFile): string[] => wordsOf(isCode(file) ? quotedIn(file).join(' ') : textOf(file));

/** Returns only the words that surely name a file, since each of them makes a file public. */
const certainNames = (file: StaffFile): string[] =>
  isCode(file) ? quotedIn(file).map((text) => posix.basename(text)) : isScript(file) ? wordsOf(textOf(file)) : [];

/** Returns the files that the tests name, and those that `namesIn` finds in them, to any depth. */
function filesUsedBy(
  tests: readonly Test[],
  files: readonly StaffFile[],
  namesIn: (file: StaffFile) => string[],
): Set<StaffFile> {
  const used = new Set<StaffFile>();
  const add = (words: string[]): void => {
    const named = new Set(words);
    for (const file of files) if (namesOf(file).some((name) => named.has(name))) used.add(file);
  };
  add(tests.flatMap(wordsOfTest));
  // A set's iterator also visits what is added meanwhile.
  for (const file of used) add(namesIn(file));
  return used;
}

/** Returns the names that a test may run: its own words, and those in the staff's scripts and programs that it uses. */
export function namesUsedBy(test: Test, { add, replace }: Assignment): string[] {
  return [...wordsOfTest(test), ...[...filesUsedBy([test], [...add, ...replace], certainNames)].flatMap(certainNames)];
}

/** Returns the checkers of the tests, and the files that they load. */
export const checkerFilesOf = (tests: readonly Test[], checkers: Assignment['checkers']): StaffFile[] =>
  tests.flatMap(({ checker = '' }) => checkers.get(checker)?.files ?? []);

export function findSecrecy({ tests, add, replace, checkers }: Assignment): Secrecy {
  const [visible, hidden] = [true, false].map((is) =>
    tests.filter(({ visibility }) => (visibility === 'visible') === is),
  );
  if (hidden.length === 0) return { secret: new Set(), shared: new Set(), unnamed: [], ofCheckers: new Set() };
  const ofCheckers = new Set(checkerFilesOf(hidden, checkers).map(({ source }) => source));
  for (const { source } of checkerFilesOf(visible, checkers)) ofCheckers.delete(source);
  const files = [...add, ...replace];
  const usedByHidden = filesUsedBy(hidden, files, possibleNames);
  const usedByVisible = filesUsedBy(visible, files, certainNames);
  const isSharedProgram = (file: StaffFile): boolean => isProgram(file) && usedByHidden.has(file);
  const usedInPublic = filesUsedBy(visible, files, (file) => (isSharedProgram(file) ? [] : certainNames(file)));

  // A file that replaces one of the student's is part of their tree, unless a hidden test runs or reads it.
  const mayBeSecret = (file: StaffFile): boolean =>
    add.includes(file) ||
    (usedByHidden.has(file) && !PART_OF_THE_TREE.test(file.path) && (isProgram(file) || !isCSource(file.path)));
  const candidates = files.filter((file) => mayBeSecret(file) && !NEEDED_TO_BOOT.includes(packedName(file.path)));
  const secret = candidates.filter((file) => !usedByVisible.has(file));
  const shared = candidates.filter(
    (file) => usedByVisible.has(file) && (isSharedProgram(file) || (isHeader(file.path) && !usedInPublic.has(file))),
  );
  return {
    secret: new Set(secret),
    shared: new Set(shared),
    unnamed: secret.filter((file) => !usedByHidden.has(file)),
    ofCheckers,
  };
}

/** Returns notices that tell staff how their files are treated. */
export function remarksOnSecrecy({ shared, unnamed }: Secrecy): string[] {
  return [
    ...[...shared]
      .filter(isProgram)
      .map(
        ({ path }) =>
          `both visible and hidden tests run ${path}, so a student's kernel can read the compiled program. Give the hidden tests a program of their own.`,
      ),
    ...unnamed.map(
      ({ path }) =>
        `no test names ${path}, so it is taken to be hidden, and students see runs without it. If a visible test needs it, add "files: { ${packedName(path)}: true }" to that test.`,
    ),
  ];
}
