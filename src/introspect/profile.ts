import type { Thread } from '../emulator/cpu/thread.js';
import { grouped, printable } from '../text.js';
import type { Program } from './program.js';
import { unwind } from './unwind.js';

const TABLE_ROWS = 20;

export interface ProfiledFunction {
  /** The function's name, or "?" if no symbol covers the code. */
  readonly name: string;
  /** The name of the process, or "kernel". */
  readonly program: string;
  readonly file?: string;
  /** How many instructions ran in the function itself. */
  self: number;
  /** How many instructions ran in the function and in those that it called. */
  total: number;
}

export interface Profile {
  readonly instructions: number;
  /** How many instructions were sampled. Each sample stands for the instructions up to the next. */
  readonly samples: number;
  /** The functions, in descending order of `self`. */
  readonly functions: readonly ProfiledFunction[];
  /** The distinct call stacks. Each lists indices into `functions`, from the outermost call inwards. */
  readonly stacks: readonly { readonly calls: readonly number[]; readonly instructions: number }[];
}

/** A node of the call tree. The path from the root to the node is one call stack. */
interface CallNode {
  readonly children: Map<ProfiledFunction, CallNode>;
  instructions: number;
}

const newNode = (): CallNode => ({ children: new Map(), instructions: 0 });

/** Adds up samples of a run. */
export class Profiler {
  instructions = 0;
  private samples = 0;
  private root = newNode();
  private readonly functions = new Map<string, ProfiledFunction>();
  private stacks: { calls: ProfiledFunction[]; node: CallNode }[] = [];

  add(instructions: number, programName: string, program: Program, thread: Thread): void {
    const places = unwind(program, thread).flatMap((address) => program.locationsAt(address));
    const calls = places.reverse().map(({ function: name = '?', file }) => {
      const key = `${programName}\0${name}`;
      let known = this.functions.get(key);
      if (!known)
        this.functions.set(key, (known = { name, program: programName, ...(file && { file }), self: 0, total: 0 }));
      return known;
    });
    let node = this.root;
    for (const call of calls) {
      const child = node.children.get(call) ?? newNode();
      node.children.set(call, child);
      node = child;
    }
    if (node.instructions === 0) this.stacks.push({ calls, node });
    node.instructions += instructions;
    for (const call of new Set(calls)) call.total += instructions;
    calls[calls.length - 1].self += instructions;
    this.instructions += instructions;
    this.samples++;
  }

  /** Forgets every sample so far. */
  restart(): void {
    [this.instructions, this.samples, this.root, this.stacks] = [0, 0, newNode(), []];
    this.functions.clear();
  }

  get profile(): Profile {
    const functions = [...this.functions.values()].sort((a, b) => b.self - a.self);
    const indices = new Map(functions.map((each, index) => [each, index]));
    const stacks = this.stacks.map(({ calls, node }) => ({
      calls: calls.map((call) => indices.get(call) ?? 0),
      instructions: node.instructions,
    }));
    return { instructions: this.instructions, samples: this.samples, functions, stacks };
  }
}

/** Formats the functions that ran most as lines of text. */
export function profileTable({ instructions, functions }: Profile): string {
  const share = (count: number): string => `${((100 * count) / instructions).toFixed(1)}%`;
  const rows = functions
    .filter(({ self }) => self > 0)
    .slice(0, TABLE_ROWS)
    .map(({ name, program, file, self, total }) => [
      grouped(self),
      share(self),
      share(total),
      printable(`${name} (${[program, ...(file ? [file] : [])].join(', ')})`),
    ]);
  const table = [['instructions', 'self', 'total', 'function'], ...rows];
  const widths = [0, 1, 2].map((column) => Math.max(...table.map((row) => row[column].length)));
  return table.map((row) => `${row.map((cell, column) => cell.padStart(widths[column] ?? 0)).join('  ')}\n`).join('');
}

/** Returns the profile as JSON in speedscope's format. Each stack starts with its program. */
export function speedscopeFile({ instructions, functions, stacks }: Profile): string {
  const programs = [...new Set(functions.map(({ program }) => program))];
  return JSON.stringify({
    $schema: 'https://www.speedscope.app/file-format-schema.json',
    exporter: 'xv6',
    shared: {
      frames: [
        ...functions.map(({ name, file }) => ({ name, file })),
        ...programs.map((name) => ({ name: `[${name}]` })),
      ],
    },
    profiles: [
      {
        type: 'sampled',
        name: 'instructions',
        unit: 'none',
        startValue: 0,
        endValue: instructions,
        samples: stacks.map(({ calls }) => [
          functions.length + programs.indexOf(functions[calls[0]].program),
          ...calls,
        ]),
        weights: stacks.map((stack) => stack.instructions),
      },
    ],
  });
}
