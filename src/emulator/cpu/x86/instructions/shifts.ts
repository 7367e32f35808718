// The manual leaves OF undefined for counts above 1. Here it is computed as for a count of 1, from the last bit moved.
import {
  and,
  bit,
  divU,
  type I32,
  i32,
  i64,
  join64,
  low32,
  mul,
  or,
  rotl,
  rotr,
  sar,
  shl,
  shr,
  signExtend,
  type Size,
  sub,
  truncate,
  widenU,
  xor,
} from '../../../wasm/values.js';
import { type InstructionBuilder, type Operand, type Semantics, topBit } from '../emitter.js';

const countIn = (cpu: InstructionBuilder, operand: Operand): I32 => cpu.materialize(and(operand.read(), 31));

/** `shifted` gives the operand after any number of steps. CF is the bit that the last step pushes out. */
function shift(
  cpu: InstructionBuilder,
  target: Operand,
  count: I32,
  direction: 'left' | 'right',
  shifted: (steps: I32) => I32,
): void {
  const { size } = target;
  const result = cpu.materialize(shifted(count));
  target.write(result);
  cpu.flags.setIf(count, () => {
    const before = cpu.materialize(shifted(sub(count, 1)));
    cpu.flags.setResult(
      size,
      result,
      direction === 'left' ? topBit(before, size) : and(before, 1),
      topBit(xor(before, result), size),
    );
  });
}

const plainShift =
  (direction: 'left' | 'right', shifted: (value: I32, steps: I32, size: Size) => I32): Semantics =>
  (cpu, target, count) => {
    const value = target.readForUpdate();
    shift(cpu, target, countIn(cpu, count), direction, (steps) => shifted(value, steps, target.size));
  };

/** A narrow operand, repeated to fill 32 bits, rotates as a 32-bit one does. */
const repeated = (value: I32, size: Size): I32 => mul(value, { 1: 0x01010101, 2: 0x00010001, 4: 1 }[size]);

const overflowAfter = (direction: 'left' | 'right', result: I32, carry: I32, size: Size): I32 =>
  xor(topBit(result, size), direction === 'left' ? carry : bit(result, 8 * size - 2));

const rotate =
  (direction: 'left' | 'right'): Semantics =>
  (cpu, target, countOperand) => {
    const { size } = target;
    const value = repeated(target.readForUpdate(), size);
    const count = countIn(cpu, countOperand);
    const result = cpu.materialize((direction === 'left' ? rotl : rotr)(value, count));
    target.write(result);
    const carry = direction === 'left' ? and(result, 1) : topBit(result, size);
    cpu.flags.setIf(count, () => cpu.flags.update({ carry, overflow: overflowAfter(direction, result, carry, size) }));
  };

/** CF and the operand rotate together, as one number a bit wider than the operand. */
const rotateThroughCarry =
  (direction: 'left' | 'right'): Semantics =>
  (cpu, target, countOperand) => {
    const { size } = target;
    const width = 8 * size + 1;
    const value = cpu.materialize(join64(cpu.flags.carry, target.readForUpdate(), 8 * size));
    const masked = countIn(cpu, countOperand);
    const count = cpu.materialize(sub(masked, mul(divU(masked, width), width)));
    const left = widenU(direction === 'left' ? count : sub(i32(width), count));
    const rotated = cpu.materialize(or(shl(value, left), shr(value, sub(i64(width), left))));
    const result = cpu.materialize(truncate(low32(rotated), size));
    target.write(result);
    const carry = and(low32(shr(rotated, 8 * size)), 1);
    cpu.flags.setIf(count, () => cpu.flags.update({ carry, overflow: overflowAfter(direction, result, carry, size) }));
  };

export const SHIFTS = {
  shl: plainShift('left', (value, steps) => shl(value, steps)),
  shr: plainShift('right', (value, steps) => shr(value, steps)),
  sar: plainShift('right', (value, steps, size) => sar(signExtend(value, size), steps)),
  rol: rotate('left'),
  ror: rotate('right'),
  rcl: rotateThroughCarry('left'),
  rcr: rotateThroughCarry('right'),

  shld(cpu, target, filler, count) {
    const bits = 8 * target.size;
    const both = cpu.materialize(join64(target.readForUpdate(), filler.read(), bits));
    shift(cpu, target, countIn(cpu, count), 'left', (steps) => low32(shr(shl(both, widenU(steps)), bits)));
  },

  shrd(cpu, target, filler, count) {
    const both = cpu.materialize(join64(filler.read(), target.readForUpdate(), 8 * target.size));
    shift(cpu, target, countIn(cpu, count), 'right', (steps) => low32(shr(both, widenU(steps))));
  },
} satisfies Record<string, Semantics>;
