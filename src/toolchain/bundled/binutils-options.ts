// Reads the command lines of the binary utilities.
import { parseArgs } from 'node:util';
import { InputError } from '../../errors.js';
import { printable } from '../../text.js';

/**
 * A tool's options, each as its spellings with spaces between them, such as "-j --section=". The last spelling is the
 * option's name. It ends in "=" if the option takes a value, and in "[=]" if it may take one.
 */
export type OptionTable = readonly string[];

export class CommandLine {
  readonly operands: string[] = [];
  private readonly given: { name: string; value?: string }[] = [];

  constructor(table: OptionTable, args: readonly string[]) {
    const known = new Map<string, { name: string; suffix?: string }>();
    const options: Record<string, { type: 'string'; short?: string }> = {};
    for (const row of table) {
      const [suffix] = /\[?=]?$/.exec(row) ?? [];
      const spellings = row.slice(0, row.length - (suffix?.length ?? 0)).split(' ');
      for (const spelling of spellings) {
        known.set(spelling, { name: spellings[spellings.length - 1].replace(/^-+/, ''), suffix });
        const bare = spelling.replace(/^-+/, '');
        if (suffix === '=') options[bare] = { type: 'string', ...(bare.length === 1 && { short: bare }) };
      }
    }
    for (const token of parseArgs({ args: [...args], options, strict: false, tokens: true }).tokens) {
      if (token.kind === 'positional') this.operands.push(token.value);
      if (token.kind !== 'option') continue;
      const { rawName, value } = token;
      const option = known.get(rawName);
      const remedy = 'Run it with --help to see its options, or install a GNU toolchain.';
      if (!option) throw new InputError(`the bundled tool does not have the option ${printable(rawName)}`, remedy);
      if (option.suffix === '=' && value === undefined) throw new InputError(`${rawName} needs a value`, remedy);
      if (!option.suffix && value !== undefined) throw new InputError(`${rawName} takes no value`, remedy);
      this.given.push({ name: option.name, value });
    }
  }

  has(...names: string[]): boolean {
    return this.given.some(({ name }) => names.includes(name));
  }

  values(name: string): string[] {
    return this.given.flatMap((option) => (option.name === name ? (option.value ?? []) : []));
  }

  /** If an option is given twice, the last value counts. */
  value(name: string): string | undefined {
    return this.values(name).at(-1);
  }

  /** Reads a value as C reads a number: it is hexadecimal after 0x, and octal after 0. */
  number(name: string): bigint | undefined {
    const text = this.value(name);
    if (text === undefined) return undefined;
    if (/^(0x[\da-f]+|0[0-7]*|[1-9]\d*)$/i.test(text)) return BigInt(text.replace(/^0(?=\d)/, '0o'));
    throw new InputError(`--${name} needs a number, and got ${printable(text)}`, 'Write it as in 4096 or 0x1000.');
  }
}
