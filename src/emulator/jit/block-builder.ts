import { branch, ifThen, unlikely } from '../wasm/control.js';
import type { Code } from '../wasm/encoder.js';
import {
  eq,
  type Global,
  type I32,
  i32,
  leS,
  type Local,
  type Origin,
  sub,
  type Value,
  type ValueType,
} from '../wasm/values.js';
import type { Instruction } from './isa.js';
import { pageOf, Stop, STOP, TRAP } from './layout.js';
import { MemoryAccesses } from './memory-accesses.js';
import type { RegionBuilder } from './region-builder.js';
import { type Block, edge } from './structure.js';

export interface BlockSurroundings {
  readonly region: RegionBuilder;
  readonly isHot: boolean;
  /** The block that starts at an address, if jumps to it stay in the region. */
  blockAt(pc: number): Block | undefined;
  likelyReturns(pc: number): readonly number[];
}

/**
 * Emits one block: straight-line code, with side exits. An instruction must make every access that can fault before it
 * changes a register, so that a fault leaves the state as it was before the instruction.
 *
 * A time slice can end only at a checkpoint: a jump that goes backward, to another page or to a computed address.
 * Those are facts of the guest's code, so a run does not depend on how that code was cut into regions.
 */
export class BlockBuilder {
  readonly memory: MemoryAccesses;
  readonly region: RegionBuilder;
  private statements: Code[] = [];
  private pc = 0;
  /** Instructions of this block before the current one. */
  private completed = -1;
  private scratchUsed = { i32: 0, i64: 0 };
  private readonly origins = new Map<Global<ValueType>, Origin>();

  constructor(
    private readonly block: Block,
    private readonly surroundings: BlockSurroundings,
  ) {
    this.region = surroundings.region;
    this.memory = new MemoryAccesses(this, surroundings.isHot);
    if (!surroundings.isHot) return;
    const [stackPointer] = this.region.stackRegisters;
    const anchor = this.region.scratch('anchor', 'i32', 0);
    this.emit(anchor.set(this.get(stackPointer)));
    this.origins.set(stackPointer, { base: {}, offset: 0, anchor });
  }

  /** Statements emitted so far. */
  get length(): number {
    return this.statements.length;
  }

  finish(): void {
    this.block.code = this.memory.assemble(this.statements);
  }

  begin(instruction: Instruction): void {
    this.pc = instruction.pc;
    this.completed++;
    this.scratchUsed = { i32: 0, i64: 0 };
  }

  emit(...code: Code[]): void {
    this.statements.push(code);
  }

  /** A local that lasts until the end of the instruction. */
  temporary<T extends ValueType>(type: T): Local<T> {
    return this.region.scratch(type, type, this.scratchUsed[type]++);
  }

  /** Evaluates a value now, and keeps it until the end of the instruction. */
  hold<T extends ValueType>(value: Value<T>): Value<T> {
    if (value.constant !== undefined) return value;
    const local = this.temporary(value.type);
    this.emit(local.set(value));
    return { type: value.type, code: local.code, origin: value.origin ?? { base: {}, offset: 0 } };
  }

  /** Good until the register is next set; `hold` it to keep it longer. */
  get<T extends ValueType>(register: Global<T>): Value<T> {
    const origin = this.origins.get(register) ?? { base: {}, offset: 0 };
    this.origins.set(register, origin);
    return { type: register.type, code: this.region.localFor(register, false).code, origin };
  }

  set<T extends ValueType>(register: Global<T>, value: Value<T> | number): void {
    this.emit(this.region.localFor(register, true).set(value));
    if (typeof value !== 'number' && value.origin) this.origins.set(register, value.origin);
    else this.origins.delete(register);
  }

  /** Whether values of this base are at a known distance from a register that points into the stack. */
  isOnStack(base: object): boolean {
    return this.region.stackRegisters.some((register) => this.origins.get(register)?.base === base);
  }

  /** Emits a conditional. What was known of registers inside it is forgotten after it. */
  when(condition: I32, then: () => void, otherwise?: () => void): void {
    this.emit(ifThen(condition, this.arm(then), otherwise && this.arm(otherwise)));
  }

  jump(target: number): void {
    this.emit(this.count(1), this.goTo(target, target <= this.pc || pageOf(target) !== pageOf(this.pc)));
  }

  jumpTo(computed: I32): void {
    const { nextPc, checkpoint } = this.region;
    this.emit(nextPc.set(computed), this.count(1));
    for (const site of this.surroundings.likelyReturns(this.pc))
      this.emit(ifThen(eq(nextPc, site), this.goTo(site, true)));
    this.emit(branch(checkpoint));
  }

  /** Leaves with the pc still at this instruction. */
  trap(code: number): void {
    this.emit(TRAP.set(code), STOP.set(Stop.trap), this.abandon());
  }

  /** Code that leaves as if this instruction had not begun. Something else must say why, in `STOP`. */
  abandon(): Code {
    return [this.count(0), this.region.nextPc.set(this.pc), branch(this.region.exit)];
  }

  private count(more: number): Code {
    return this.region.budget.set(sub(this.region.budget, this.completed + more));
  }

  private goTo(target: number, isCheckpoint: boolean): Code {
    const { budget, nextPc, selector, checkpoint, exit } = this.region;
    const leave = [nextPc.set(i32(target)), branch(isCheckpoint ? checkpoint : exit)];
    const block = this.surroundings.blockAt(target);
    if (!block || (isCheckpoint && !this.surroundings.isHot)) return leave;
    return [isCheckpoint ? ifThen(unlikely(leS(budget, 0)), leave) : [], edge(this.block, block, selector)];
  }

  private arm(emitBody: () => void): Code {
    const outer = this.statements;
    const before = new Map(this.origins);
    const inner = (this.statements = []);
    this.memory.inConditional(emitBody);
    this.statements = outer;
    for (const [register, origin] of this.origins) if (before.get(register) !== origin) this.origins.delete(register);
    return inner;
  }
}
