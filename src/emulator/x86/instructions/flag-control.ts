import { bit, i32, isZero, or, shl } from '../../wasm/values.js';
import type { Meaning } from '../emitter.js';
import { flagsIn } from '../flags.js';
import { AH, DIRECTION } from '../state.js';

const ALWAYS_SET = 1 << 1;
/** User programs run with interrupts on, and cannot turn them off. */
const INTERRUPTS_ENABLED = 1 << 9;
const DIRECTION_BIT = 10;

export const FLAG_CONTROL = {
  clc: (cpu) => cpu.flags.update({ carry: i32(0) }),
  stc: (cpu) => cpu.flags.update({ carry: i32(1) }),
  cmc: (cpu) => cpu.flags.update({ carry: isZero(cpu.flags.carry) }),
  cld: (cpu) => cpu.block.set(DIRECTION, 0),
  std: (cpu) => cpu.block.set(DIRECTION, 1),
  lahf: (cpu) => cpu.register(AH, 1).write(or(cpu.flags.bits, ALWAYS_SET)),
  sahf: (cpu) => cpu.flags.update({ ...flagsIn(cpu.register(AH, 1).read()), overflow: undefined }),

  pushf(cpu) {
    const control = or(shl(cpu.block.get(DIRECTION), DIRECTION_BIT), ALWAYS_SET | INTERRUPTS_ENABLED);
    cpu.push(cpu.instruction.operandSize, or(cpu.flags.bits, control));
  },

  popf(cpu) {
    const size = cpu.instruction.operandSize;
    const [eflags] = cpu.peek(size);
    cpu.drop(size);
    cpu.flags.update(flagsIn(eflags));
    cpu.block.set(DIRECTION, bit(eflags, DIRECTION_BIT));
  },
} satisfies Record<string, Meaning>;
