// Spells x87 instructions in AT&T syntax, as GNU objdump does.
import { type MemoryOperand, memoryOperandOf, type Operation, type X87Row, x87RowFor } from './opcodes.js';

// prettier-ignore
const SIZE_SUFFIXES: Partial<Record<MemoryOperand, string>> = {
  m32fp: 's', m64fp: 'l', m80fp: 't', m16int: 's', m32int: 'l', m64int: 'll',
};
/** When st(i) is the destination, AT&T syntax has these names the other way round from Intel's. */
const TRADED: Partial<Record<Operation, Operation>> = { fsub: 'fsubr', fsubr: 'fsub', fdiv: 'fdivr', fdivr: 'fdiv' };
const OBSOLETE: Partial<Record<Operation, string>> = {
  fneni: '(8087 only)',
  fndisi: '(8087 only)',
  fnsetpm: '(287 only)',
};
const CONDITIONS = ['b', 'e', 'be', 'u'];

interface Encoded {
  readonly opcode: number;
  readonly modRm: number;
  readonly operandSize: number;
  readonly defaultSize: number;
}

/** Returns an instruction's name and operands. `memory` is the text of its memory operand, if it has one. */
export function spellX87(instruction: Encoded, memory: string): { name: string; operands: string[] } {
  const { opcode, modRm, operandSize, defaultSize } = instruction;
  const row = x87RowFor(opcode, modRm) as X87Row;
  if (row.isAlias) return { name: '(bad)', operands: [] };
  const { operation, operand } = row;
  const stem = (operand === 'sti,st' && TRADED[operation]) || operation;
  const name = stem + 'p'.repeat(row.pops);
  const inMemory = memoryOperandOf(row);
  if (inMemory) {
    const kind = inMemory.endsWith('int') ? 'fi' : inMemory === 'm80bcd' ? 'fb' : 'f';
    const isResized = (inMemory === 'm28byte' || inMemory === 'm108byte') && operandSize !== defaultSize;
    const suffix = isResized ? (operandSize === 2 ? 's' : 'l') : (SIZE_SUFFIXES[inMemory] ?? '');
    return { name: kind + name.slice(1) + suffix, operands: [memory] };
  }
  const other = `%st(${modRm & 7})`;
  const operands = { sti: [other], 'st,sti': [other, '%st'], 'sti,st': ['%st', other], ax: ['%ax'], none: [] };
  const condition = operation === 'fcmov' ? (opcode & 1 ? 'n' : '') + CONDITIONS[(modRm >> 3) & 3] : '';
  return {
    name: name + condition + (OBSOLETE[operation] ?? ''),
    operands: operands[(operand ?? 'none') as keyof typeof operands],
  };
}
