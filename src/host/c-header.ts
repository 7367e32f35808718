// Reads the constants and structs of a C header. It is no compiler: what it cannot work out, it reports as unknown.
import { roundUp } from '../bytes.js';

export interface PlacedField {
  readonly name: string;
  readonly offset: number;
  /** The size of the whole field. */
  readonly bytes: number;
}

export interface Field {
  readonly name: string;
  /** The size of one element. It is missing unless the field is a plain integer or an array of them. */
  readonly bytes?: number;
  /** The number of elements: 1 unless the field is an array, and missing if it cannot be worked out. */
  readonly length?: number;
}

/**
 * Each macro that the compiler's flags might define doubles a header's configurations. No real header has more than
 * this.
 */
const MAX_CONFIGURATIONS = 256;
const MAX_EXPANSION_LENGTH = 2000;
const MAX_MACRO_DEPTH = 32;

/** Each entry lists operators that bind more tightly than those before it. */
const OPERATORS: Record<string, (a: number, b: number) => number | boolean>[] = [
  { '||': (a, b) => a || b },
  { '&&': (a, b) => a && b },
  { '|': (a, b) => (a | b) >>> 0 },
  { '&': (a, b) => (a & b) >>> 0 },
  { '==': (a, b) => a === b, '!=': (a, b) => a !== b },
  { '<': (a, b) => a < b, '>': (a, b) => a > b, '<=': (a, b) => a <= b, '>=': (a, b) => a >= b },
  { '<<': (a, b) => a * 2 ** b, '>>': (a, b) => Math.floor(a / 2 ** b) },
  { '+': (a, b) => a + b, '-': (a, b) => a - b },
  { '*': (a, b) => a * b, '/': (a, b) => Math.trunc(a / b), '%': (a, b) => a % b },
];

/** The size of `long` depends on the target, so it is unknown here. */
function sizeOfInteger(type: string): number | undefined {
  const plain = type
    .replace(/\b(unsigned|signed|const|volatile)\b/g, '')
    .trim()
    .replace(/\s+int$/, '');
  const bits = /^(?:u?int|[us])(8|16|32|64)(?:_t)?$/.exec(plain)?.[1];
  if (bits) return Number(bits) / 8;
  if (/^u?char$/.test(plain)) return 1;
  if (/^u?short$/.test(plain)) return 2;
  return /^(u?int)?$/.test(plain) ? 4 : undefined;
}

/** Lays a struct out as C does, with each field aligned to its size. Returns undefined if some size is unknown. */
export function placeFields(fields: readonly Field[]): { bytes: number; fields: PlacedField[] } | undefined {
  const placed: PlacedField[] = [];
  let [end, alignment] = [0, 1];
  for (const { name, bytes, length } of fields) {
    if (bytes === undefined || length === undefined || length < 0) return undefined;
    const offset = roundUp(end, bytes);
    placed.push({ name, offset, bytes: bytes * length });
    [end, alignment] = [offset + bytes * length, Math.max(alignment, bytes)];
  }
  return { bytes: roundUp(end, alignment), fields: placed };
}

/** A header after preprocessing, with one choice made for each condition. */
export class CHeader {
  private readonly macros = new Map<string, string>();
  private isMeasuring = false;
  /** The lines that are not directives, without comments, as one line. */
  code = '';

  /**
   * Returns the header under each choice of the conditions that it leaves open, or undefined if there are too many.
   * `isUndefined` says which macros the compiler's flags are known not to define.
   */
  static configurations(text: string, isUndefined?: (macro: string) => boolean): CHeader[] | undefined {
    const lines = text
      .replace(/\r\n?/g, '\n')
      .replace(/\\[ \t]*\n/g, '')
      .replace(/\/\/.*|\/\*[^]*?(?:\*\/|$)/g, ' ')
      .split('\n')
      .map((line) => line.replace(/\s+/g, ' ').trim())
      .filter(Boolean);
    const headers: CHeader[] = [];
    const pending = [new Map<string, boolean>()];
    for (const choices of pending) {
      const header = new CHeader();
      header.preprocess(lines, (condition) => {
        if (/^\w+$/.test(condition) && isUndefined?.(condition)) return false;
        if (!choices.has(condition)) {
          if (pending.length <= MAX_CONFIGURATIONS) pending.push(new Map(choices).set(condition, true));
          choices.set(condition, false);
        }
        return choices.get(condition) === true;
      });
      headers.push(header);
      if (pending.length > MAX_CONFIGURATIONS) return undefined;
    }
    return headers;
  }

  get macroNames(): string[] {
    return [...this.macros.keys()];
  }

  defines(name: string): boolean {
    return this.macros.has(name);
  }

  /** Returns the value of an integer expression, or undefined if it cannot be worked out. */
  evaluate(expression: string): number | undefined {
    const text = this.expand(expression).replace(/\bsizeof ?\(([\w ]+)\)/g, (_, type) => `${this.sizeOf(type)}`);
    const tokens = text.match(/\w+|<<|>>|[<>=!]=|&&|\|\||\S/g) ?? [];
    let at = 0;
    const operand = (): number => {
      const token = tokens[at++] ?? '';
      if (token === '-') return -operand();
      if (token === '!') return operand() ** 2 > 0 ? 0 : 1;
      if (token !== '(') return Number(token.replace(/(?<=.)[ul]+$/i, '').replace(/^0(?=\d)/, '0o') || NaN);
      const value = binary(0);
      return tokens[at++] === ')' ? value : NaN;
    };
    const binary = (level: number): number => {
      if (level === OPERATORS.length) return operand();
      let left = binary(level + 1);
      while (Object.hasOwn(OPERATORS[level], tokens[at]))
        left = Number(OPERATORS[level][tokens[at++]](left, binary(level + 1)));
      return left;
    };
    if (tokens.length > 200 || tokens.some((token) => /^[a-z_]/i.test(token))) return undefined;
    const value = binary(0);
    return at === tokens.length && Number.isSafeInteger(value) ? value : undefined;
  }

  /** Returns the fields of a struct in order, or undefined if the header does not define it. */
  struct(name: string): Field[] | undefined {
    const code = this.code.replace(/__attribute__ ?\(\((?:[^()]|\([^()]{0,80}\)){0,80}\)\)/g, ' ');
    const body = new RegExp(`\\bstruct +${name} *\\{([^}]*)`).exec(code)?.[1];
    return body?.split(';').flatMap((declaration) => (declaration.trim() ? this.fieldsOf(declaration) : []));
  }

  private sizeOf(type: string): number | undefined {
    const name = /^ ?struct (\w+) ?$/.exec(type)?.[1];
    if (!name) return sizeOfInteger(type);
    // The length of a struct's array could be given by the size of that same struct.
    if (this.isMeasuring) return undefined;
    this.isMeasuring = true;
    const fields = this.struct(name);
    this.isMeasuring = false;
    return fields && placeFields(fields)?.bytes;
  }

  private fieldsOf(declaration: string): Field[] {
    const [, type, declarators] = /^([\w ]+) (\w+ *(?:[[,].*)?)$/.exec(this.expand(declaration).trim()) ?? [];
    if (!type) return [{ name: declaration.trim().slice(0, 40) }];
    return declarators.split(',').map((declarator) => {
      const [, name, length = '1'] = /^(\w+) *(?:\[(.*)\])?$/.exec(declarator.trim()) ?? [];
      return name ? { name, bytes: sizeOfInteger(type), length: this.evaluate(length) } : { name: declarator.trim() };
    });
  }

  /** Replaces macros with their bodies. Text that grows too long, as with a macro that uses itself, becomes "?". */
  private expand(text: string): string {
    for (let depth = 0; depth < MAX_MACRO_DEPTH && text.length <= MAX_EXPANSION_LENGTH; depth++) {
      const next = text.replace(/\b[a-z_]\w*/gi, (word) => this.macros.get(word) ?? word);
      if (next === text) return text;
      text = next;
    }
    return '?';
  }

  private preprocess(lines: readonly string[], choose: (condition: string) => boolean): void {
    const open: { isActive: boolean; isSettled: boolean }[] = [];
    for (const [index, line] of lines.entries()) {
      const [, directive, rest] = /^# ?(\w*) ?(.*)/.exec(line) ?? [];
      const isActive = open.at(-1)?.isActive ?? true;
      const holds = (): boolean => directive === 'else' || this.holds(directive, rest, lines[index + 1], choose);
      if (/^(if(n?def)?|elif|else)$/.test(directive)) {
        const isSettled = directive.startsWith('if') ? !isActive : (open.pop()?.isSettled ?? false);
        const isTaken = !isSettled && holds();
        open.push({ isActive: isTaken, isSettled: isSettled || isTaken });
      } else if (directive === 'endif') {
        open.pop();
      } else if (isActive && directive === undefined) {
        this.code += `${line} `;
      } else if (isActive && directive === 'define') {
        const [, name, body = ''] = /^(\w+)(?: (.*))?$/.exec(rest) ?? [];
        if (name) this.macros.set(name, body.length > MAX_EXPANSION_LENGTH ? '?' : body);
      } else if (isActive && directive === 'undef') {
        this.macros.delete(rest);
      }
    }
  }

  private holds(directive: string, operand: string, nextLine = '', choose: (condition: string) => boolean): boolean {
    // An include guard or a default value defines the very macro that it tests.
    const definedNext = /^# ?define (\w+)/.exec(nextLine)?.[1];
    const isDefined = (name: string): boolean => this.defines(name) || (name !== definedNext && choose(name));
    if (directive.endsWith('def')) return isDefined(operand) === (directive === 'ifdef');
    const value = this.evaluate(
      operand.replace(/\bdefined ?(?:\( ?(\w+) ?\)|(\w+))/g, (_, a, b) => (isDefined(a ?? b) ? '1' : '0')),
    );
    return value === undefined ? choose(`#if ${operand}`) : value !== 0;
  }
}
