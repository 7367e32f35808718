// What the translator needs to know of an instruction set, and of the memory that it runs in.
import type { Global, ValueType } from '../wasm/values.js';
import type { BlockBuilder } from './block-builder.js';

export type Access = 'read' | 'write' | 'fetch';

export const REFUSED = -1;
export const DEVICE = -2;

/**
 * One way to see memory. Its answers are cached, so they may change only with a page table that it has named to
 * `Engine.dependOn`, or before a call of `Engine.useMmu`.
 */
export interface Mmu {
  /** Code is translated apart for each mode, whose meaning is the instruction set's. Default: 0. */
  readonly mode?: number;
  /** An offset in RAM, `REFUSED` or `DEVICE`, for bytes of one page. */
  translate(address: number, access: Access, size: number): number;
  /** Whether the last answer holds for its whole page. Default: true. */
  readonly answeredForPage?: boolean;
  /** If that answer was for a read, it may hold for just so many bytes at the start of the page. */
  readonly readableBytes?: number;
  /**
   * As a fetch of a whole page, but `REFUSED` if that would have any effect, such as setting an accessed bit. Regions
   * span pages only if the MMU has this.
   */
  peek?(page: number): number;
  /** Makes the access for which `translate` has just answered `DEVICE`. `data` is its low word and its high word. */
  accessDevice?(access: Access, size: number, data: Int32Array): void;
}

export interface Instruction {
  readonly pc: number;
  readonly length: number;
  /**
   * `next`: it may go on to the next instruction, and to `target` if it has one. `jump`: it goes to `target`, or to a
   * computed address. `call` and `return` are jumps that pair up. `trap`: it always leaves translated code.
   * `request`: a trap that is likely to come back to the next instruction.
   */
  readonly flow: 'next' | 'jump' | 'call' | 'return' | 'trap' | 'request';
  readonly target?: number;
}

export interface Emitter<I> {
  emit(instruction: I): void;
  /**
   * Called before a hot block whose first instructions, `body`, jump back to its start. It may emit code that does
   * many turns of that loop at once, and leaves the state that they would have left.
   */
  skipTurns?(body: readonly I[]): void;
}

export interface Isa<I extends Instruction = Instruction> {
  /** The type of an address. */
  readonly word: ValueType;
  readonly maxInstructionBytes: number;
  /** The stack pointer, then the frame pointer. They guide speed alone. */
  readonly stackRegisters: readonly Global<ValueType>[];
  /**
   * Whether a register is stored each time it is set, and not when a region is left. That is faster if there are more
   * registers than the host has.
   */
  readonly writesThrough: boolean;
  /** Undefined if `bytes` ends inside the instruction. What is not a valid instruction decodes as one that traps. */
  decode(bytes: Uint8Array, offset: number, pc: number, mode: number): I | undefined;
  /** Where a computed jump is likely to go, from the code around it. It guides speed alone. */
  guessTarget?(jump: I, decodeAt: (pc: number) => I | undefined): number | undefined;
  /** Starts a block. The result emits each of the block's instructions in turn. */
  emitterFor(block: BlockBuilder, mode: number): Emitter<I>;
}

export const nextPc = ({ pc, length }: Instruction): number => pc + length;
