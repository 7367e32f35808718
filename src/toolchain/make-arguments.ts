// Reads what `xv6 make` must know from make's own arguments, which it then passes on as they are.
import { isAbsolute, join } from 'node:path';
import { InputError } from '../errors.js';

export interface MakeArguments {
  /** The arguments for make: all but our own --toolchain. */
  readonly args: readonly string[];
  readonly toolchain?: string;
  /** The folder that make will work in. */
  readonly folder: string;
  readonly makefile?: string;
  readonly variables: ReadonlyMap<string, string>;
  /** Whether make will run recipes, and nobody has said how many at once. */
  readonly leavesJobsToUs: boolean;
}

/** The letters of the options that take a value, in the same word or in the next. */
const WITH_VALUE = 'CEfIoW';
const WITH_OPTIONAL_VALUE = 'jlO';
const LETTERS: Record<string, string> = {
  directory: 'C',
  eval: 'E',
  file: 'f',
  makefile: 'f',
  'include-dir': 'I',
  'old-file': 'o',
  'assume-old': 'o',
  'what-if': 'W',
  'new-file': 'W',
  'assume-new': 'W',
  jobs: 'j',
  'just-print': 'n',
  'dry-run': 'n',
  recon: 'n',
  question: 'q',
  touch: 't',
  version: 'v',
  'print-data-base': 'p',
};

export function parseMakeArguments(argv: readonly string[]): MakeArguments {
  const args: string[] = [];
  const options: [letter: string, value: string][] = [];
  const variables = new Map<string, string>();
  let toolchain: string | undefined;
  for (const rest = [...argv]; rest.length > 0;) {
    const word = rest.shift() as string;
    const [, long, attached] = /^--([^=]*)(?:=(.*))?$/s.exec(word) ?? [];
    if (long === 'toolchain') {
      toolchain = attached ?? rest.shift();
      if (toolchain === undefined) throw new InputError('--toolchain needs a value', 'Add --help to see the usage.');
      continue;
    }
    args.push(word);
    const add = (letter: string, value: string | undefined): void => {
      if (value === undefined && WITH_VALUE.includes(letter) && rest.length > 0)
        args.push((value = rest.shift() as string));
      options.push([letter, value ?? '']);
    };
    if (long !== undefined) {
      if (Object.hasOwn(LETTERS, long)) add(LETTERS[long], attached);
    } else if (word.startsWith('-')) {
      const [, switches, last, value] =
        new RegExp(`^-(.*?)(?:([${WITH_VALUE}${WITH_OPTIONAL_VALUE}])(.+)?)?$`, 's').exec(word) ?? [];
      for (const letter of switches) add(letter, '');
      if (last) add(last, value);
    } else {
      const [, name, value] = /^(\w+):?=(.*)$/s.exec(word) ?? [];
      if (name) variables.set(name, value);
    }
  }
  const valuesOf = (letter: string): string[] => options.flatMap(([each, value]) => (each === letter ? value : []));
  // A Makefile on standard input can be read only once.
  const isDecided = options.some(([letter, value]) => 'jnqtvp'.includes(letter) || (letter === 'f' && value === '-'));
  return {
    args,
    toolchain,
    folder: valuesOf('C').reduce((folder, next) => (isAbsolute(next) ? next : join(folder, next)), '.'),
    makefile: valuesOf('f')[0],
    variables,
    leavesJobsToUs: !isDecided && !/(^|\s)-?j|--jobs/.test(process.env.MAKEFLAGS ?? ''),
  };
}
