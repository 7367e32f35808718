import type { BlockBuilder } from '../jit/block-builder.js';
import { nextPc } from '../jit/isa.js';
import { unlikely } from '../wasm/control.js';
import {
  add,
  and,
  type I32,
  i32,
  or,
  shl,
  shr,
  type Size,
  sub,
  truncate,
  type Value,
  type ValueType,
} from '../wasm/values.js';
import type { Address, OperandForm, X86Instruction } from './decode.js';
import type { Flags } from './flags.js';
import { CODE_SELECTOR, DATA_SELECTOR, ESP, GENERAL } from './state.js';

/** A place that an instruction reads or writes. Values are zero-extended, and last until the instruction ends. */
export interface Operand {
  readonly size: Size;
  readonly form: OperandForm;
  read(): I32;
  /** A read that will be followed by a write, which then cannot fault. */
  readForUpdate(): I32;
  write(value: I32): void;
}

/** An instruction's meaning: the code that emits it. */
export type Meaning = (cpu: Cpu, ...operands: Operand[]) => void;

/** What the meaning of one instruction is written in. */
export class Cpu {
  constructor(
    readonly block: BlockBuilder,
    readonly flags: Flags,
    readonly instruction: X86Instruction,
  ) {}

  get nextPc(): number {
    return nextPc(this.instruction);
  }

  hold<T extends ValueType>(value: Value<T>): Value<T> {
    return this.block.hold(value);
  }

  operand(form: OperandForm): Operand {
    switch (form.kind) {
      case 'register':
        return this.register(form.index, form.size);
      case 'memory':
        return this.memory(form, () => this.effectiveAddress(form.address));
      case 'immediate':
        return readOnly(form, truncate(i32(form.value), form.size));
      case 'segment':
        // es, cs, ss, ds; then fs and gs, which user programs do not have.
        return readOnly(form, [DATA_SELECTOR, CODE_SELECTOR, DATA_SELECTOR, DATA_SELECTOR][form.index] ?? i32(0));
    }
  }

  /** Byte registers 4 to 7 are ah, ch, dh and bh. */
  register(index: number, size: Size = 4): Operand {
    const { block } = this;
    const shift = size === 1 && index >= 4 ? 8 : 0;
    const whole = GENERAL[shift ? index - 4 : index];
    const read = (): I32 => this.hold(truncate(shr(block.get(whole), shift), size));
    const keptBits = ~((2 ** (8 * size) - 1) << shift);
    return {
      size,
      form: { kind: 'register', size, index },
      read,
      readForUpdate: read,
      write: (value) =>
        block.set(whole, size === 4 ? value : or(and(block.get(whole), keptBits), shl(truncate(value, size), shift))),
    };
  }

  /** The address is computed at the first access. */
  memory(form: OperandForm, computeAddress: () => I32): Operand {
    const { memory } = this.block;
    const { size } = form;
    let known: I32 | undefined;
    const address = (): I32 => (known ??= this.hold(computeAddress()));
    return {
      size,
      form,
      read: () => memory.load(size, address()),
      readForUpdate: () => memory.load(size, address(), true),
      write: (value) => memory.store(size, address(), value),
    };
  }

  effectiveAddress({ base, index, scale, displacement }: Address): I32 {
    const scaled = index === undefined ? undefined : shl(this.block.get(GENERAL[index]), scale);
    const start = base === undefined ? undefined : this.block.get(GENERAL[base]);
    return add(start && scaled ? add(start, scaled) : (start ?? scaled ?? i32(0)), displacement);
  }

  addressOf({ form }: Operand): I32 {
    if (form.kind !== 'memory') throw new Error('the decoder let a register stand for memory');
    return this.hold(this.effectiveAddress(form.address));
  }

  /** Stores every value before it moves the stack pointer. */
  push(size: Size, ...values: I32[]): void {
    const top = this.register(ESP).read();
    values.forEach((value, i) => this.block.memory.store(size, sub(top, size * (i + 1)), value));
    this.register(ESP).write(sub(top, size * values.length));
  }

  /** The values on top of the stack, which stay there until `drop`. */
  peek(size: Size, count = 1): I32[] {
    return Array.from({ length: count }, (_, i) =>
      this.block.memory.load(size, add(this.block.get(GENERAL[ESP]), size * i)),
    );
  }

  drop(bytes: number): void {
    this.register(ESP).write(add(this.block.get(GENERAL[ESP]), bytes));
  }

  trap(cause: number): void {
    this.block.trap(cause | (this.instruction.length << 16));
  }

  trapIf(condition: I32, cause: number): void {
    this.block.when(unlikely(condition), () => this.trap(cause));
  }
}

function readOnly(form: OperandForm, value: I32): Operand {
  const refuse = (): never => {
    throw new Error(`an operand of kind ${form.kind} cannot be written`);
  };
  return { size: form.size, form, read: () => value, readForUpdate: refuse, write: refuse };
}

/** The top bit of an operand, as 0 or 1. */
export const topBit = (value: I32, size: Size): I32 => and(shr(value, 8 * size - 1), 1);

/** The value of an operand that the opcode table gives as an immediate. */
export const immediate = (operand: Operand): number => operand.read().constant ?? 0;
