// Writes a module. Every function takes i32 parameters and returns one i32, so a type is just a count of parameters.
import { utf8 } from '../../bytes.js';
import { type Code, Encoder, unsignedLeb } from './encoder.js';
import { type I32, Local, type ValueType } from './values.js';

const TYPE_CODES: Record<ValueType, number> = { i32: 0x7f, i64: 0x7e };
const MAX_PARAMETERS = 3;
const Section = { custom: 0, type: 1, import: 2, function: 3, export: 7, code: 10 };
const Kind = { function: 0, table: 1, memory: 2 };

export type Callable = (...args: I32[]) => I32;

/** Calls the function in a slot of the imported table. */
export const callSlot = (slot: I32, argument: I32): I32 => ({
  type: 'i32',
  code: [argument.code, slot.code, 0x11, 1, 0],
});

export class FunctionBuilder {
  readonly parameters: Local[];
  /** It ends by leaving the result on the stack. */
  body: Code = [];
  private readonly localTypes: ValueType[] = [];

  constructor(parameterCount: number) {
    this.parameters = Array.from({ length: parameterCount }, (_, i) => new Local('i32', i));
  }

  local<T extends ValueType>(type: T): Local<T> {
    return new Local(type, this.parameters.length + this.localTypes.push(type) - 1);
  }

  encode(): Encoder {
    const encoder = new Encoder();
    encoder.write([vector(this.localTypes.map((type) => [1, TYPE_CODES[type]])), this.body, 0x0b]);
    return encoder;
  }
}

const vector = (items: readonly Code[]): Code => [unsignedLeb(items.length), items];
const name = (text: string): Code => vector([...utf8(text)]);

function section(id: number, contents: Code): number[] {
  const body = flatten(contents);
  return flatten([id, unsignedLeb(body.length)]).concat(body);
}

function flatten(code: Code): number[] {
  const encoder = new Encoder();
  encoder.write(code);
  return encoder.bytes;
}

const MAGIC_AND_VERSION = [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0];
const TYPES = section(
  Section.type,
  vector(
    Array.from({ length: MAX_PARAMETERS + 1 }, (_, count) => [
      0x60,
      vector(Array(count).fill(TYPE_CODES.i32)),
      vector([TYPE_CODES.i32]),
    ]),
  ),
);

export type HostFunction = (...args: number[]) => number;

export class ModuleBuilder {
  private readonly imports: Code[] = [];
  private readonly provided: WebAssembly.ModuleImports = {};
  private functionImports = 0;

  constructor(memory: WebAssembly.Memory, table?: WebAssembly.Table) {
    this.import(memory, [Kind.memory, 0, 0]);
    if (table) this.import(table, [Kind.table, 0x70, 0, 0]);
  }

  importFunction(implementation: HostFunction, parameterCount: number): Callable {
    const index = this.functionImports++;
    this.import(implementation, [Kind.function, parameterCount]);
    return (...args) => ({ type: 'i32', code: [args.map((arg) => arg.code), 0x10, index] });
  }

  /** Compiles the functions, and returns them in the same order. */
  instantiate(functions: readonly FunctionBuilder[]): HostFunction[] {
    const bodies = functions.map((each) => each.encode());
    const indexOf = (i: number): Code => unsignedLeb(this.functionImports + i);
    const hints = bodies.map(({ hints }, i) => [
      indexOf(i),
      vector(hints.map(({ offset, likely }) => [unsignedLeb(offset), 1, Number(likely)])),
    ]);
    const bytes = MAGIC_AND_VERSION.concat(
      TYPES,
      section(Section.import, vector(this.imports)),
      section(Section.function, vector(functions.map((each) => each.parameters.length))),
      section(Section.export, vector(functions.map((_, i) => [name(String(i)), Kind.function, indexOf(i)]))),
      section(Section.custom, [HINTS_NAME, vector(hints)]),
      section(Section.code, vector(bodies.map((body) => vector(body.bytes)))),
    );
    const { exports } = new WebAssembly.Instance(new WebAssembly.Module(new Uint8Array(bytes)), { '': this.provided });
    return functions.map((_, i) => exports[i] as HostFunction);
  }

  private import(value: WebAssembly.ImportValue, description: Code): void {
    const letter = 0x61 + this.imports.length;
    this.provided[String.fromCharCode(letter)] = value;
    this.imports.push([vector([]), vector([letter]), description]);
  }
}

const HINTS_NAME = name('metadata.code.branch_hint');
