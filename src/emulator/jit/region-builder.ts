import { branch, END, ifThen, openBlock } from '../wasm/control.js';
import type { Code, Label } from '../wasm/encoder.js';
import { FunctionBuilder, type HostFunction, ModuleBuilder } from '../wasm/module.js';
import { type Global, leS, type Local, type ValueType } from '../wasm/values.js';
import type { Isa } from './isa.js';
import { BUDGET, Stop, STOP, WRITE_TLB } from './layout.js';
import type { Runtime } from './runtime.js';
import { type Block, structure } from './structure.js';
import { entryFor, type Range, rangeAt } from './tlb.js';

/** The function that a region becomes. It takes the number of an entry, and returns the next pc. */
export class RegionBuilder {
  readonly selector: Local;
  readonly budget: Local;
  readonly nextPc: Local;
  /** Branch here, with `nextPc` set, to leave. */
  readonly exit: Label = {};
  /** The same, but execution stops if the budget is spent. */
  readonly checkpoint: Label = {};

  private readonly module: ModuleBuilder;
  private readonly function = new FunctionBuilder(1);
  private readonly cached = new Map<Global<ValueType>, { local: Local<ValueType>; written: boolean }>();
  private stack?: { range: Range; setUp: Code };
  private readonly pools = new Map<string, Local<ValueType>[]>();

  constructor(
    runtime: Runtime,
    readonly stackRegisters: Isa['stackRegisters'],
  ) {
    this.module = new ModuleBuilder(runtime.memory, runtime.helpers);
    [this.selector] = this.function.parameters;
    this.nextPc = this.function.local('i32');
    this.budget = this.localFor(BUDGET, true);
  }

  /** The local that stands for a register while the region runs. */
  localFor<T extends ValueType>(register: Global<T>, written: boolean): Local<T> {
    const use = this.cached.get(register) ?? { local: this.function.local(register.type), written };
    use.written ||= written;
    this.cached.set(register, use);
    return use.local as Local<T>;
  }

  /** The write TLB's entry for the stack pointer as the region is entered. Most accesses to the stack lie in it. */
  get stackRange(): Range {
    if (!this.stack) {
      const range = {
        start: this.function.local('i32'),
        host: this.function.local('i32'),
        length: this.function.local('i64'),
      };
      const found = rangeAt(() => WRITE_TLB, entryFor(this.localFor(this.stackRegisters[0], false)));
      this.stack = {
        range,
        setUp: [range.start.set(found.start), range.host.set(found.host), range.length.set(found.length)],
      };
    }
    return this.stack.range;
  }

  /** The same local for the same pool and index. Few locals keep the host's compilers quick. */
  scratch<T extends ValueType>(pool: string, type: T, index: number): Local<T> {
    const locals = this.pools.get(pool) ?? [];
    this.pools.set(pool, locals);
    return (locals[index] ??= this.function.local(type)) as Local<T>;
  }

  compile(blocks: readonly Block[]): HostFunction {
    const registers = [...this.cached];
    const stopIfSpent: Code = ifThen(leS(this.budget, 0), STOP.set(Stop.budget));
    this.function.body = [
      registers.map(([register, { local }]) => local.set(register)),
      this.stack?.setUp ?? [],
      [openBlock(this.exit), openBlock(this.checkpoint), structure(blocks, this.selector), branch(this.exit), END],
      [stopIfSpent, END],
      registers.map(([register, { local, written }]) => (written ? register.set(local) : [])),
      this.nextPc.code,
    ];
    return this.module.instantiate([this.function])[0];
  }
}
