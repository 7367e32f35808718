// Reads a Makefile without running anything in it. It follows plain assignments, includes, `ifdef` and `ifeq`, which is
// all that most courses use to put QEMU's command line together.
import { isAbsolute, join, normalize } from 'node:path';
import { readInput, sizeOfFile } from '../host/files.js';
import { markedEncoding } from '../text.js';

export interface MakefileText {
  /** The text of the Makefile, and of the files that it includes. */
  readonly text: string;
  /** Maps each target to the lines of its recipe, which are not yet expanded. */
  readonly recipes: ReadonlyMap<string, readonly string[]>;
  /** Expands variables. The result has `UNKNOWN` for each part that only make can work out. */
  expand(text: string): string;
}

export const UNKNOWN = '\0';
export const MAX_SCRIPT_BYTES = 2 ** 20;
const MAX_INCLUDES = 16;
const MAX_VALUE_CHARACTERS = 2 ** 14;
/** Variables may refer to each other in a circle, so one Makefile gets this many expansions in all. */
const MAX_EXPANSIONS = 20_000;
const MAX_DEPTH = 16;

/** Reads a Makefile or a script as text. Returns "" unless the path is a plain file of at most `MAX_SCRIPT_BYTES`. */
export async function readScript(path: string): Promise<string> {
  const size = await sizeOfFile(path);
  const bytes = size > 0 && size <= MAX_SCRIPT_BYTES ? await readInput(path, MAX_SCRIPT_BYTES) : new Uint8Array();
  return new TextDecoder(markedEncoding(bytes)).decode(bytes);
}

export const staysInside = (path: string): boolean => !isAbsolute(path) && !/^\.\.([\\/]|$)/.test(normalize(path));

/** Evaluates the Makefile whose text is `text`. Its includes are looked for in `folder`. */
export async function evaluateMakefile(text: string, folder: string): Promise<MakefileText> {
  const variables = new Map<string, string>();
  const recipes = new Map<string, string[]>();
  const texts: string[] = [];
  let expansions = 0;

  function expand(value: string, depth = 0): string {
    const valueOf = (name: string): string =>
      ++expansions > MAX_EXPANSIONS || depth > MAX_DEPTH ? UNKNOWN : expand(variables.get(name) ?? '', depth + 1);
    // Our builds set QEMU on make's command line.
    const expanded = value.replace(/\$(?:[({]([\w.-]+)[)}]|(\w)|.?)/g, (_, name = '', letter = '') =>
      name === 'QEMU' ? 'qemu' : name || letter ? valueOf(name || letter) : UNKNOWN,
    );
    return expanded.length > MAX_VALUE_CHARACTERS ? UNKNOWN : expanded;
  }

  function isTrue(test: string, operands: string): boolean {
    const [left, right] = operands
      .replace(/^\(|\)$/g, '')
      .split(/,|(?<=")\s(?=")/)
      .map((operand) => expand(operand).trim());
    return (test.endsWith('def') ? Boolean(variables.get(left)) : left === right) !== test.startsWith('ifn');
  }

  function assign(name: string, operator: string, value: string): void {
    const old = variables.get(name);
    if (operator === '?' && old !== undefined) return;
    if (operator === '+' && old) variables.set(name, old.length > MAX_VALUE_CHARACTERS ? UNKNOWN : `${old} ${value}`);
    else variables.set(name, operator === '!' ? UNKNOWN : operator.startsWith(':') ? expand(value) : value);
  }

  async function read(source: string): Promise<void> {
    texts.push(source);
    const conditions: { holds: boolean; wasTaken: boolean }[] = [];
    let recipe: string[] | undefined;
    for (const raw of source.replace(/\\(\r\n?|\n)/g, ' ').split(/[\r\n]/)) {
      const holds = conditions.at(-1)?.holds ?? true;
      const line = raw.split('#')[0].trim();
      const [, otherwise, test, operands] = /^(else\b\s*)?(?:(ifn?def|ifn?eq)\b\s*(.*))?/.exec(line) ?? [];
      const [, name, operator, value] = /^(?:(?:export|override)\s+)?([\w.-]+)\s*(::?|[?+!]?)=\s*(.*)/.exec(line) ?? [];
      const [, included] = /^[-s]?include\s+(.*)/.exec(line) ?? [];
      const [, targets, inline] = /^([^:=]+):(?:[^=;][^;]*)?(?:;(.*))?$/.exec(line) ?? [];
      if (recipe && raw.startsWith('\t')) {
        if (holds) recipe.push(raw.replace(/^[\s@+-]+/, ''));
      } else if (otherwise || test) {
        const wasTaken = otherwise ? Boolean(conditions.pop()?.wasTaken) : !holds;
        const isTaken = !wasTaken && (!test || isTrue(test, operands));
        conditions.push({ holds: isTaken, wasTaken: wasTaken || isTaken });
      } else if (line === 'endif') {
        conditions.pop();
      } else if (holds && name) {
        recipe = undefined;
        assign(name, operator, value);
      } else if (holds && included) {
        for (const path of expand(included).split(/\s+/, MAX_INCLUDES))
          if (texts.length < MAX_INCLUDES && /^[\w./-]+$/.test(path) && staysInside(path) && !path.endsWith('.d'))
            await read(await readScript(join(folder, path)));
      } else if (holds && targets) {
        recipe = inline ? [inline] : [];
        for (const target of expand(targets).trim().split(/\s+/))
          if (!recipes.get(target)?.length) recipes.set(target, recipe);
      }
    }
  }
  await read(text);
  return { text: texts.join('\n'), recipes, expand: (value) => expand(value) };
}
