// Writes a module. Every function takes i32 parameters and returns one i32, so a type is just a count of parameters.
import { utf8 } from '../../bytes.js';
import { type Code, Encoder, unsignedLeb } from './encoder.js';
import { type I32, Local, type ValueType } from './values.js';

const TYPE_CODES: Record<ValueType, number> = { i32: 0x7f, i64: 0x7e };
const MAX_PARAMETERS = 3;
const Section = { custom: 0, type: 1, import: 2, function: 3, export: 7, code: 10 };
const Kind = { function: 0, table: 1, memory: 2 };

export type Callable = (...args: I32[]) => I32;

/** The function in a slot of the imported table. */
export const inSlot =
  (slot: I32): Callable =>
  (...args) => ({ type: 'i32', code: [args.map((arg) => arg.code), slot.code, 0x11, args.length, 0] });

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

const sized = (bytes: number[]): number[] => flatten(unsignedLeb(bytes.length)).concat(bytes);
const section = (id: number, contents: number[]): number[] => [id].concat(sized(contents));
const listSection = (id: number, items: readonly Code[]): number[] => section(id, flatten(vector(items)));

function flatten(code: Code): number[] {
  const encoder = new Encoder();
  encoder.write(code);
  return encoder.bytes;
}

const MAGIC_AND_VERSION = [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0];
const TYPES = listSection(
  Section.type,
  Array.from({ length: MAX_PARAMETERS + 1 }, (_, count) => [
    0x60,
    vector(Array(count).fill(TYPE_CODES.i32)),
    vector([TYPE_CODES.i32]),
  ]),
);
const HINTS_NAME = vector([...utf8('metadata.code.branch_hint')]);

/** Imports and exports are named by their position. */
const letter = (index: number): string => String.fromCharCode(0x61 + index);
const nameOf = (index: number): Code => [1, 0x61 + index];

export type HostFunction = (...args: number[]) => number;

export class ModuleBuilder {
  private readonly imports: Code[] = [];
  private readonly provided: WebAssembly.ModuleImports = {};
  private functionImports = 0;

  constructor(memory: WebAssembly.Memory, table: WebAssembly.Table) {
    this.import(memory, [Kind.memory, 0, 0]);
    this.import(table, [Kind.table, 0x70, 0, 0]);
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
    const hints = bodies.flatMap(({ hints }, i) =>
      hints.length === 0
        ? []
        : [[indexOf(i), vector(hints.map(({ offset, likely }) => [unsignedLeb(offset), 1, Number(likely)]))]],
    );
    const bytes = MAGIC_AND_VERSION.concat(
      TYPES,
      listSection(Section.import, this.imports),
      listSection(
        Section.function,
        functions.map((each) => each.parameters.length),
      ),
      listSection(
        Section.export,
        functions.map((_, i) => [nameOf(i), Kind.function, indexOf(i)]),
      ),
      hints.length === 0 ? [] : section(Section.custom, flatten([HINTS_NAME, vector(hints)])),
      section(Section.code, [bodies.length].concat(...bodies.map((body) => sized(body.bytes)))),
    );
    const { exports } = new WebAssembly.Instance(new WebAssembly.Module(new Uint8Array(bytes)), { '': this.provided });
    return functions.map((_, i) => exports[letter(i)] as HostFunction);
  }

  private import(value: WebAssembly.ImportValue, description: Code): void {
    const index = this.imports.length;
    this.provided[letter(index)] = value;
    this.imports.push([vector([]), nameOf(index), description]);
  }
}
