// Turns clang's warnings into GCC's, so that -Werror stops the same mistakes under either compiler. clang itself runs
// with no warning fatal. Its warnings are then renamed, dropped or made errors here, as the Makefile's flags ask.
import { readFileSync } from 'node:fs';

interface Diagnostic {
  readonly message: string;
  /** Returns the source from `before` lines above the diagnostic to the end of its function. */
  source(before?: number): string;
}

interface Warning {
  /** GCC's name for the warning. A warning with no name has no flag of its own. */
  readonly gcc: string;
  /** clang's names for it, if they differ. */
  readonly clang?: string;
  /** Whether GCC gives it even without -Wall. */
  readonly isDefault?: boolean;
  /** Tells whether GCC says nothing about this code. */
  readonly isClangOnly?: (diagnostic: Diagnostic) => boolean;
  /** Tells whether GCC may accept this code. If so the warning is shown, and is never an error. */
  readonly mayPass?: (diagnostic: Diagnostic) => boolean;
}

const always = (): boolean => true;
const nameIn = ({ message }: Diagnostic): string => /'(\w+)'/.exec(message)?.[1] ?? '';
const CHANGE = String.raw`(\+\+|--|(<<|>>|[-+*/%&|^])=)`;

/** Tells whether the rest of the function applies an operator to the variable that the diagnostic names. */
const isOperand = (diagnostic: Diagnostic, operator: string): boolean =>
  new RegExp(String.raw`\b${nameIn(diagnostic)}\s*${operator}|(\+\+|--)\s*${nameIn(diagnostic)}\b`).test(
    diagnostic.source(),
  );

const WARNINGS: readonly Warning[] = [
  { gcc: 'implicit-function-declaration', isDefault: true },
  { gcc: 'implicit-int', isDefault: true },
  { gcc: 'int-conversion', isDefault: true },
  {
    gcc: 'incompatible-pointer-types',
    clang: 'incompatible-pointer-types incompatible-function-pointer-types',
    isDefault: true,
  },
  { gcc: 'discarded-qualifiers', clang: 'incompatible-pointer-types-discards-qualifiers', isDefault: true },
  { gcc: 'int-to-pointer-cast', clang: 'int-to-pointer-cast int-to-void-pointer-cast', isDefault: true },
  { gcc: 'pointer-to-int-cast', clang: 'pointer-to-int-cast void-pointer-to-int-cast', isDefault: true },
  { gcc: 'return-type', clang: 'return-mismatch', isDefault: true },
  { gcc: 'return-local-addr', clang: 'return-stack-address', isDefault: true },
  { gcc: 'div-by-zero', clang: 'division-by-zero', isDefault: true },
  { gcc: 'shift-count-overflow', isDefault: true },
  { gcc: 'cpp', clang: '#warnings', isDefault: true },
  {
    gcc: '',
    clang: 'pointer-integer-compare compare-distinct-pointer-types macro-redefined visibility',
    isDefault: true,
  },
  { gcc: '', clang: 'excess-initializers', isDefault: true, mayPass: always },
  { gcc: 'return-type' },
  { gcc: 'unused-variable' },
  { gcc: 'unused-label' },
  { gcc: 'unused-value', clang: 'unused-value unused-comparison' },
  // GCC says nothing of an inline function, counts x++ as a use, and loses track of a variable that a loop sets.
  { gcc: 'unused-function', isClangOnly: ({ source }) => /^[^{]*\b(__)?inline/.test(source(1)) },
  { gcc: 'unused-but-set-variable', isClangOnly: (diagnostic) => isOperand(diagnostic, CHANGE) },
  { gcc: 'uninitialized', mayPass: (diagnostic) => isOperand(diagnostic, `(${CHANGE}|=[^=])`) },
  { gcc: 'format', clang: 'format format-insufficient-args format-invalid-specifier' },
  { gcc: 'format-extra-args' },
  {
    gcc: 'parentheses',
    clang: 'parentheses logical-op-parentheses bitwise-op-parentheses shift-op-parentheses',
    isClangOnly: ({ message }) => message.includes("'?:'"),
  },
  { gcc: 'dangling-else' },
  { gcc: 'pointer-sign' },
  { gcc: 'sequence-point', clang: 'unsequenced' },
  { gcc: 'switch', isClangOnly: ({ message }) => message.startsWith('overflow') },
  { gcc: 'comment' },
  // The two compilers find these by different analyses.
  { gcc: 'maybe-uninitialized', clang: 'sometimes-uninitialized', mayPass: always },
  { gcc: 'array-bounds', mayPass: always },
  { gcc: 'misleading-indentation', mayPass: always },
];

const BY_CLANG_NAME = new Map(
  WARNINGS.flatMap((warning) => (warning.clang ?? warning.gcc).split(' ').map((name) => [name, warning] as const)),
);

/** Flags that override the Makefile's: they turn on just the warnings above, and make none of them an error. */
export const WARNING_FLAGS = [
  ...['-Wno-error', '-Wno-fatal-errors', '-Wno-everything'],
  ...[...BY_CLANG_NAME.keys()].flatMap((name) => [`-W${name}`, `-Wno-error=${name}`]),
];

/** Returns what GCC would do about a warning, given these flags. A flag for one warning wins over one for a group. */
function severityOf({ gcc, isDefault }: Warning, flags: readonly string[]): 'ignored' | 'warning' | 'error' {
  const lastOf = (on: string[], off: string): boolean | undefined => {
    const flag = flags.findLast((each) => each === off || on.includes(each));
    return flag === undefined ? undefined : flag !== off;
  };
  const turnedOn = (name: string): boolean | undefined => lastOf([`-W${name}`, `-Werror=${name}`], `-Wno-${name}`);
  const group = /^(unused|format|implicit)-/.exec(gcc)?.[1];
  const isOn = turnedOn(gcc) ?? (group ? turnedOn(group) : undefined) ?? (isDefault || flags.includes('-Wall'));
  if (!isOn) return 'ignored';
  return (lastOf([`-Werror=${gcc}`], `-Wno-error=${gcc}`) ?? lastOf(['-Werror'], '-Wno-error')) ? 'error' : 'warning';
}

function sourceFrom(path: string, line: number): string {
  try {
    const lines = readFileSync(path, 'latin1').split('\n');
    return lines.slice(Math.max(0, line - 1)).join('\n');
  } catch {
    return '';
  }
}

/** Rewrites what clang printed. `hasErrors` says whether a warning became an error. */
export function asGccWould(stderr: string, flags: readonly string[]): { text: string; hasErrors: boolean } {
  let hasErrors = false;
  // A diagnostic starts with the chain of includes that led to it, and ends with its excerpts and notes.
  const diagnostics = stderr
    .replace(/^\d+ (warning|error).* generated\.\n/gm, '')
    .split(/(?<!^In file included from .*\n)^(?=(?:In file included from .*\n)*\S.*: (?:warning|(?:fatal )?error): )/m);
  const rewritten = diagnostics.map((text) => {
    const [heading, path, line, column, message, name] =
      /^(\S.*):(\d+):(\d+): warning: (.*) \[-W(.*)\]$/m.exec(text) ?? [];
    if (!heading) return text;
    const warning = BY_CLANG_NAME.get(name);
    const severity = warning && severityOf(warning, flags);
    if (!warning || severity === 'ignored') return '';
    const source = (before = 0): string => sourceFrom(path, Number(line) - before).split(/(?<=.)\n\}/)[0];
    if (warning.isClangOnly?.({ message, source })) return '';
    const isError = severity === 'error' && !warning.mayPass?.({ message, source });
    hasErrors ||= isError;
    const tag = isError ? ` [-Werror${warning.gcc && `=${warning.gcc}`}]` : warning.gcc && ` [-W${warning.gcc}]`;
    return text.replace(heading, () => `${path}:${line}:${column}: ${isError ? 'error' : 'warning'}: ${message}${tag}`);
  });
  return { text: rewritten.join(''), hasErrors };
}
