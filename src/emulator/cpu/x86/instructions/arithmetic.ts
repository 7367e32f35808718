import {
  add,
  and,
  bit,
  eq,
  type I32,
  i32,
  isZero,
  leU,
  ltU,
  or,
  select,
  type Size,
  sub,
  truncate,
  xor,
} from '../../../wasm/values.js';
import { type InstructionBuilder, type Semantics, topBit } from '../emitter.js';
import { EAX, EBX, ECX, EDX } from '../state.js';

/** Computes a result from two materialized values, and sets the flags. */
type Operation = (cpu: InstructionBuilder, size: Size, left: I32, right: I32) => I32;

const plus: Operation = (cpu, size, left, right) => {
  const sum = cpu.materialize(truncate(add(left, right), size));
  cpu.flags.setAddition(size, right, sum);
  return sum;
};

export const minus: Operation = (cpu, size, left, right) => {
  const difference = cpu.materialize(truncate(sub(left, right), size));
  cpu.flags.setSubtraction(size, left, right, difference);
  return difference;
};

/**
 * Sets the flags for minuend - subtrahend - borrow = difference. An addition has the flags of the subtraction that
 * undoes it.
 */
function setCarriedFlags(
  cpu: InstructionBuilder,
  size: Size,
  result: I32,
  borrow: I32,
  [minuend, subtrahend, difference]: I32[],
): void {
  const carry = select(borrow, leU(minuend, subtrahend), ltU(minuend, subtrahend));
  const overflow = topBit(and(xor(minuend, subtrahend), xor(minuend, difference)), size);
  cpu.flags.setResult(size, result, carry, overflow, bit(xor(xor(minuend, subtrahend), difference), 4));
}

const plusCarry: Operation = (cpu, size, left, right) => {
  const carry = cpu.materialize(cpu.flags.carry);
  const sum = cpu.materialize(truncate(add(add(left, right), carry), size));
  setCarriedFlags(cpu, size, sum, carry, [sum, right, left]);
  return sum;
};

const minusCarry: Operation = (cpu, size, left, right) => {
  const borrow = cpu.materialize(cpu.flags.carry);
  const difference = cpu.materialize(truncate(sub(sub(left, right), borrow), size));
  setCarriedFlags(cpu, size, difference, borrow, [left, right, difference]);
  return difference;
};

const logic =
  (combine: (left: I32, right: I32) => I32): Operation =>
  (cpu, size, left, right) => {
    const result = cpu.materialize(combine(left, right));
    cpu.flags.setLogic(size, result);
    return result;
  };

const storing =
  (operation: Operation): Semantics =>
  (cpu, target, source) =>
    target.write(operation(cpu, target.size, target.readForUpdate(), source.read()));

const discarding =
  (operation: Operation): Semantics =>
  (cpu, left, right) =>
    void operation(cpu, left.size, left.read(), right.read());

const stepping =
  (step: 1 | -1): Semantics =>
  (cpu, target) => {
    const result = cpu.materialize(add(target.readForUpdate(), step));
    target.write(result);
    cpu.flags.setIncrement(target.size, result, step);
  };

export const ARITHMETIC = {
  add: storing(plus),
  adc: storing(plusCarry),
  sub: storing(minus),
  sbb: storing(minusCarry),
  and: storing(logic(and)),
  or: storing(logic(or)),
  xor: storing(logic(xor)),
  cmp: discarding(minus),
  test: discarding(logic(and)),
  inc: stepping(1),
  dec: stepping(-1),
  not: (_, target) => target.write(xor(target.readForUpdate(), -1)),
  neg: (cpu, target) => target.write(minus(cpu, target.size, i32(0), target.readForUpdate())),

  xadd(cpu, target, source) {
    const old = target.readForUpdate();
    const sum = plus(cpu, target.size, old, source.read());
    source.write(old);
    target.write(sum);
  },

  cmpxchg(cpu, target, source) {
    const accumulator = cpu.register(EAX, target.size);
    const [found, expected, replacement] = [target.readForUpdate(), accumulator.read(), source.read()];
    minus(cpu, target.size, expected, found);
    accumulator.write(found);
    target.write(select(eq(found, expected), replacement, found));
  },

  cmpxchg8b(cpu, target) {
    const halves = [0, 4].map((distance) => cpu.displaced(target, distance, 4));
    const [low, high] = halves.map((half) => half.readForUpdate());
    const same = cpu.materialize(isZero(or(xor(low, cpu.register(EAX).read()), xor(high, cpu.register(EDX).read()))));
    halves[0].write(select(same, cpu.register(EBX).read(), low));
    halves[1].write(select(same, cpu.register(ECX).read(), high));
    cpu.register(EAX).write(low);
    cpu.register(EDX).write(high);
    cpu.flags.update({ zero: same });
  },
} satisfies Record<string, Semantics>;
