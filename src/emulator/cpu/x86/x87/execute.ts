// What each x87 instruction does, for all operands and all settings. fast-paths.ts does the usual cases sooner.
import { FPU, FPU_AFTER_STORE } from '../state.js';
import * as arithmetic from './arithmetic.js';
import type { Binary, Unary } from './arithmetic.js';
import { fromMemory, toMemory } from './conversions.js';
import { Fpu, INDEFINITE_BITS } from './fpu.js';
import {
  CONSTANTS,
  isControl,
  memoryBytesOf,
  memoryOperandOf,
  type Operation,
  writesMemory,
  type X87Row,
} from './opcodes.js';
import { EXTENDED, INDEFINITE, logb, ONE, type Real, unpack, UNSUPPORTED, zero } from './real.js';
import { ABORTED } from './rounding.js';
import { loadEnvironment, loadState, storeEnvironment, storeState } from './save-area.js';
import * as transcendental from './transcendental.js';
import { Argument, CONDITION_CODES, FpuException, Rounding, Status } from './words.js';

/** One run of an instruction. */
interface Execution {
  readonly row: X87Row;
  /** The bits of `Argument`. */
  readonly argument: number;
  /** The i of st(i). */
  readonly index: number;
  /** The `Ordering` that fcomi leaves for EFLAGS. */
  ordering: number;
}

type Effect = (fpu: Fpu, execution: Execution) => void;

const SIGN_BIT = 1n << 79n;

const operandBits = (fpu: Fpu, row: X87Row): bigint => fpu.loadOperand(0, memoryBytesOf(row, 4));

/** Returns the operand that is not st(0). */
function otherOperand(fpu: Fpu, { row, index }: Execution): Real {
  const inMemory = memoryOperandOf(row);
  if (inMemory) return fromMemory(operandBits(fpu, row), inMemory);
  return row.operation === 'ftst' ? zero(false) : fpu.read(index);
}

const combining =
  (operation: Binary): Effect =>
  (fpu, execution) => {
    const [top, other] = [fpu.read(0), otherOperand(fpu, execution)];
    if (execution.row.operand === 'sti,st') fpu.write(execution.index, operation(fpu, other, top));
    else fpu.write(0, operation(fpu, top, other));
  };

const reversed =
  (operation: Binary): Binary =>
  (fpu, a, b) =>
    operation(fpu, b, a);

/** A comparison gives its result even if it raises an unmasked exception, which only prevents the pops. */
const comparing =
  (isQuiet: boolean, setsEflags = false): Effect =>
  (fpu, execution) => {
    const { row, index } = execution;
    const isEmpty = fpu.isEmpty(0) || (!memoryOperandOf(row) && row.operation !== 'ftst' && fpu.isEmpty(index));
    const [a, b] = isEmpty ? [UNSUPPORTED, UNSUPPORTED] : [fpu.read(0), otherOperand(fpu, execution)];
    const [ordering, exception] = arithmetic.compare(a, b, isQuiet);
    if (setsEflags) execution.ordering = ordering;
    else fpu.setStatus(CONDITION_CODES, ordering);
    if (isEmpty) fpu.setStatus(Status.C1, Status.stackFault);
    if (exception) fpu.raise(exception);
  };

const onTop =
  (operation: Unary): Effect =>
  (fpu) =>
    fpu.write(0, operation(fpu, fpu.read(0)));

const onTopTwo =
  (operation: Binary): Effect =>
  (fpu) =>
    fpu.write(0, operation(fpu, fpu.read(0), fpu.read(1)));

const replacingTopTwo =
  (operation: Binary): Effect =>
  (fpu) => {
    fpu.write(1, operation(fpu, fpu.read(0), fpu.read(1)));
    fpu.pop();
  };

/** Replaces st(0) with the first result, and pushes the second. */
const splitting =
  (operation: (fpu: Fpu, a: Real) => [Real, Real]): Effect =>
  (fpu) => {
    const isFault = fpu.underflows(0) || fpu.overflows();
    const [first, second] = isFault ? [INDEFINITE, INDEFINITE] : operation(fpu, fpu.read(0));
    fpu.write(0, first);
    fpu.push(second);
  };

/** Sets C2, and does nothing else, if the angle is too large. A stack fault comes first. */
const ofAngle =
  (effect: Effect, pushes = false): Effect =>
  (fpu, execution) => {
    const isFault = fpu.isEmpty(0) || (pushes && !fpu.isEmpty(7));
    const isOutOfRange = !isFault && transcendental.isOutOfRange(fpu.read(0));
    fpu.setStatus(Status.C2, isOutOfRange ? Status.C2 : 0);
    if (!isOutOfRange) effect(fpu, execution);
  };

/** C2 is cleared first, so that a loop which waits for the remainder ends after an exception too. */
const remainder =
  (isToNearest: boolean): Effect =>
  (fpu, execution) => {
    fpu.setStatus(Status.C2, 0);
    onTopTwo(arithmetic.remainder(isToNearest))(fpu, execution);
  };

const changingSign =
  (change: (bits: bigint) => bigint): Effect =>
  (fpu) =>
    fpu.write(0, fpu.underflows(0) ? INDEFINITE_BITS : change(fpu.bits(0)));

const load: Effect = (fpu, { row, index }) => {
  const operand = memoryOperandOf(row);
  if ((!operand && fpu.underflows(index)) || fpu.overflows()) return fpu.push(INDEFINITE);
  if (!operand || operand === 'm80fp') return fpu.push(operand ? operandBits(fpu, row) : fpu.bits(index));
  const value = fromMemory(operandBits(fpu, row), operand);
  // A denormal is loaded even if its exception is unmasked.
  if (value.isDenormal) fpu.status |= FpuException.denormal;
  fpu.push(fpu.propagateNan(value) ?? value);
};

const store: Effect = (fpu, { row, index }) => {
  const operand = memoryOperandOf(row);
  if (!operand) return fpu.write(index, fpu.readBits(0));
  const rounding = row.operation === 'fstt' ? Rounding.towardZero : fpu.rounding;
  const bits = operand === 'm80fp' ? fpu.readBits(0) : toMemory(fpu, fpu.read(0), operand, rounding);
  fpu.storeOperand(0, memoryBytesOf(row, 4), bits);
};

const loadingConstant =
  (name: (typeof CONSTANTS)[number]): Effect =>
  (fpu) => {
    const exact = transcendental.CONSTANT_VALUES[name]();
    fpu.push(fpu.overflows() ? INDEFINITE : fpu.quantize(exact, logb(exact) - EXTENDED.precision + 1).value);
  };

const examine: Effect = (fpu) => {
  const { C0, C1, C2, C3 } = Status;
  const { kind, isDenormal } = unpack(fpu.bits(0), EXTENDED);
  const classes = { unsupported: 0, nan: C0, finite: isDenormal ? C3 | C2 : C2, infinity: C2 | C0, zero: C3 };
  fpu.setStatus(CONDITION_CODES, (fpu.isEmpty(0) ? C3 | C0 : classes[kind]) | (fpu.bits(0) & SIGN_BIT ? C1 : 0));
};

const nothing: Effect = () => undefined;

const EFFECTS: Record<Operation, Effect> = {
  fld: load,
  fst: store,
  fstt: store,
  ...(Object.fromEntries(CONSTANTS.map((name) => [name, loadingConstant(name)])) as Record<
    (typeof CONSTANTS)[number],
    Effect
  >),
  fxch(fpu, { index }) {
    const [top, other] = [fpu.readBits(0), fpu.readBits(index)];
    fpu.write(0, other);
    fpu.write(index, top);
  },
  fcmov(fpu, { index, argument }) {
    if (fpu.underflows(0) || fpu.underflows(index)) fpu.write(0, INDEFINITE);
    else if (argument & Argument.conditionHolds) fpu.write(0, fpu.bits(index));
  },
  ffree: (fpu, { index }) => fpu.free(index),
  fincstp: (fpu) => fpu.rotate(1),
  fdecstp: (fpu) => fpu.rotate(-1),
  fnop: nothing,

  fadd: combining(arithmetic.add),
  fsub: combining(arithmetic.subtract),
  fsubr: combining(reversed(arithmetic.subtract)),
  fmul: combining(arithmetic.multiply),
  fdiv: combining(arithmetic.divide),
  fdivr: combining(reversed(arithmetic.divide)),
  fchs: changingSign((bits) => bits ^ SIGN_BIT),
  fabs: changingSign((bits) => bits & ~SIGN_BIT),
  fsqrt: onTop(arithmetic.squareRoot),
  frndint: onTop(arithmetic.roundToInteger),
  fscale: onTopTwo(arithmetic.scale),
  fxtract: splitting(arithmetic.extract),
  fprem: remainder(false),
  fprem1: remainder(true),

  fcom: comparing(false),
  ftst: comparing(false),
  fucom: comparing(true),
  fcomi: comparing(false, true),
  fucomi: comparing(true, true),
  fxam: examine,

  f2xm1: onTop(transcendental.exp2MinusOne),
  fyl2x: replacingTopTwo(transcendental.yLog2X),
  fyl2xp1: replacingTopTwo(transcendental.yLog2XPlusOne),
  fpatan: replacingTopTwo(transcendental.angle),
  fsin: ofAngle(onTop(transcendental.sine)),
  fcos: ofAngle(onTop(transcendental.cosine)),
  fsincos: ofAngle(
    splitting((fpu, x) => [transcendental.sine(fpu, x), transcendental.cosine(fpu, x)]),
    true,
  ),
  fptan: ofAngle(
    splitting((fpu, x) => {
      const tangent = transcendental.tangent(fpu, x);
      return [tangent, tangent.kind === 'nan' ? tangent : ONE];
    }),
    true,
  ),

  fldcw: (fpu) => void (fpu.control = Number(fpu.loadOperand(0, 2))),
  fnstcw: (fpu) => fpu.storeOperand(0, 2, BigInt(fpu.control)),
  fnstsw: (fpu) => fpu.storeOperand(0, 2, BigInt(fpu.statusWord)),
  fnclex: (fpu) => void (fpu.status &= CONDITION_CODES),
  fldenv: (fpu, { argument }) => loadEnvironment(fpu, argument),
  frstor: (fpu, { argument }) => loadState(fpu, argument),
  // Translated code does the rest of these three, since it must follow the store.
  fnstenv: (fpu, { argument }) => storeEnvironment(fpu, argument),
  fnsave: (fpu, { argument }) => storeState(fpu, argument),
  fninit: nothing,
  fneni: nothing,
  fndisi: nothing,
  fnsetpm: nothing,
};

/** Whether C1 keeps its value, unless the instruction has a stack fault. All other instructions set or clear it. */
export const keepsC1 = (row: X87Row): boolean =>
  isControl(row) || ['fcmov', 'fnop', 'fcomi', 'fucomi'].includes(row.operation);

/**
 * Runs an instruction whose memory operand, if it has one, lies at `FPU_OPERAND`. An instruction that writes to memory
 * leaves its new state in `FPU_AFTER_STORE`. Returns the `Ordering` that fcomi finds.
 */
export function execute(memory: DataView, row: X87Row, argument: number): number {
  const fpu = new Fpu(memory);
  const execution = { row, argument, index: argument & Argument.index, ordering: 0 };
  if (!keepsC1(row)) fpu.setStatus(Status.C1, 0);
  try {
    EFFECTS[row.operation](fpu, execution);
    for (let i = 0; i < row.pops; i++) fpu.pop();
  } catch (thrown) {
    if (thrown !== ABORTED) throw thrown;
  }
  fpu.commit(writesMemory(row) ? FPU_AFTER_STORE : FPU);
  return execution.ordering;
}
