// What the translator needs to know of an instruction set, and of the memory that it runs in.
import type { Global } from '../wasm/values.js';
import type { BlockBuilder } from './block-builder.js';

export type Access = 'read' | 'write' | 'fetch';

export interface Mmu {
  /** The physical address of a virtual one, or -1 if the access is not allowed. It is the same for a whole page. */
  translate(address: number, access: Access): number;
}

export interface Instruction {
  readonly pc: number;
  readonly length: number;
  /**
   * `next`: it may go on to the next instruction, and to `target` if it has one. `jump`: it goes to `target`, or to a
   * computed address. `call` and `return` are jumps that pair up. `trap`: it always leaves translated code.
   */
  readonly flow: 'next' | 'jump' | 'call' | 'return' | 'trap';
  readonly target?: number;
}

export interface Isa<I extends Instruction = Instruction> {
  readonly maxInstructionBytes: number;
  /** The stack pointer, then the frame pointer. They guide speed alone. */
  readonly stackRegisters: readonly Global[];
  /** Undefined if `bytes` ends inside the instruction. What is not a valid instruction decodes as one that traps. */
  decode(bytes: Uint8Array, offset: number, pc: number): I | undefined;
  /** Starts a block. The result emits each of the block's instructions in turn. */
  emitterFor(block: BlockBuilder): { emit(instruction: I): void };
}

export const nextPc = ({ pc, length }: Instruction): number => (pc + length) >>> 0;
