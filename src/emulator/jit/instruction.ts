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

export const nextPc = ({ pc, length }: Instruction): number => pc + length;
