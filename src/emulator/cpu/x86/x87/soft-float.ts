// Emits floating-point arithmetic on 64-bit integers, for zeros and normal numbers. In any other case the code leaves
// for the slow path, and it changes no state before it is sure of its result.
import { branch, END, ifThen, openBlock, openLoop, unlikely } from '../../../wasm/control.js';
import type { Code, Label } from '../../../wasm/encoder.js';
import type { FunctionBuilder } from '../../../wasm/module.js';
import {
  add,
  and,
  divU,
  eq,
  geU,
  gtU,
  type I32,
  i32,
  type I64,
  i64,
  isZero,
  leadingZeros64,
  type Local,
  low32,
  ltS,
  ltU,
  mul,
  ne,
  or,
  select,
  shl,
  shr,
  sub,
  type Value,
  type ValueType,
  widenU,
  xor,
} from '../../../wasm/values.js';
import { FPU } from '../state.js';
import { EXTENDED, type Format } from './real.js';
import { FpuException, Ordering, PRECISION_SHIFT, Rounding, ROUNDING_SHIFT, Status } from './words.js';

/** A zero has 0 in its exponent and its significand. Any other number has the top bit of its significand set. */
export interface Unpacked {
  /** The sign is 0 or 1. */
  readonly sign: I32;
  /** The exponent has the bias of the extended format. */
  readonly exponent: I32;
  readonly significand: I64;
}

/** A result before rounding. The lowest bit of `fraction` also stands for all the bits below it. */
interface Unrounded extends Unpacked {
  /** The 64 bits that follow the significand. */
  readonly fraction: I64;
}

const HALF = i64(1n << 63n);
const { bias: BIAS } = EXTENDED;

const lowHalf = (value: I64): I64 => widenU(low32(value));
const sticky = (value: I64): I64 => widenU(ne(value, 0));
/** Returns the bits that a shift to the right by 0 to 63 drops, at the top of a word. */
const droppedBy = (value: I64, count: I64): I64 => shl(shl(value, 1), sub(i64(63), count));
const isSmaller = (a: Unpacked, b: Unpacked): I32 =>
  select(eq(a.exponent, b.exponent), ltU(a.significand, b.significand), ltU(a.exponent, b.exponent));

export class SoftFloat {
  /** The block to leave for the slow path. */
  readonly slowPath: Label = {};
  /** The precision flag and C1, as rounding has set them. */
  readonly flags: Local;
  code: Code[] = [];

  constructor(private readonly fn: FunctionBuilder) {
    this.flags = fn.local('i32');
  }

  emit(...code: Code[]): void {
    this.code.push(code);
  }

  /** Evaluates a value into a new local. */
  let<T extends ValueType>(value: Value<T>): Local<T> {
    const local = this.fn.local(value.type);
    this.emit(local.set(value));
    return local;
  }

  giveUpIf(condition: I32): void {
    this.emit(ifThen(unlikely(condition), branch(this.slowPath)));
  }

  when(condition: I32, then: () => void, otherwise?: () => void): void {
    this.emit(ifThen(condition, this.capture(then), otherwise && this.capture(otherwise)));
  }

  /** Gives up unless a number is zero, or normal in a format. Returns its exponent field in that format. */
  exponentField({ exponent, significand }: Unpacked, { bias }: Format): I32 {
    const field = this.let(add(exponent, bias - BIAS));
    this.giveUpIf(and(ne(significand, 0), geU(sub(field, 1), 2 * bias)));
    return this.let(select(ne(significand, 0), field, 0));
  }

  fromFloat(bits: I64, { exponentBits, storedBits, bias }: Format): Unpacked {
    const field = this.let(and(low32(shr(bits, storedBits)), 2 * bias + 1));
    const isNonzero = this.let(ne(shl(bits, 64 - storedBits - exponentBits), 0));
    this.giveUpIf(and(isNonzero, geU(sub(field, 1), 2 * bias)));
    return {
      sign: this.let(low32(shr(bits, storedBits + exponentBits))),
      exponent: this.let(select(isNonzero, add(field, BIAS - bias), 0)),
      significand: this.let(select(isNonzero, or(shl(bits, 63 - storedBits), HALF), 0)),
    };
  }

  toFloat(value: Unpacked, format: Format): I64 {
    const { exponentBits, storedBits, precision } = format;
    const rounded = this.round({ ...value, fraction: i64(0) }, i64(64 - precision));
    const high = or(shl(value.sign, exponentBits), this.exponentField(rounded, format));
    return or(shl(widenU(high), storedBits), shr(shl(rounded.significand, 1), 64 - storedBits));
  }

  fromInteger(value: I64): Unpacked {
    const sign = this.let(ltS(value, 0));
    return this.fromMagnitude(sign, this.let(select(sign, sub(i64(0), value), value)));
  }

  toInteger(value: Unpacked, bits: number, truncates: boolean): I64 {
    const whole = this.wholePart(value, truncates ? i32(Rounding.towardZero) : this.rounding);
    this.giveUpIf(ne(shr(whole, bits - 1), 0));
    return select(value.sign, sub(i64(0), whole), whole);
  }

  roundToInteger(value: Unpacked): Unpacked {
    return this.fromMagnitude(value.sign, this.wholePart(value, this.rounding));
  }

  /** Returns the `Ordering` of two numbers. */
  compare(a: Unpacked, b: Unpacked): I32 {
    const isSame = and(and(eq(a.sign, b.sign), eq(a.exponent, b.exponent)), eq(a.significand, b.significand));
    const isLess = select(eq(a.sign, b.sign), xor(isSmaller(a, b), a.sign), a.sign);
    const isEqual = or(isSame, isZero(or(a.exponent, b.exponent)));
    return this.let(select(isEqual, i32(Ordering.equal), select(isLess, i32(Ordering.less), Ordering.greater)));
  }

  add(a: Unpacked, b: Unpacked): Unpacked {
    const swaps = this.let(isSmaller(a, b));
    const sign = this.let(select(swaps, b.sign, a.sign));
    const exponent = this.let(select(swaps, b.exponent, a.exponent));
    const high = this.let(select(swaps, b.significand, a.significand));
    const distance = sub(exponent, select(swaps, a.exponent, b.exponent));
    const [small, low] = this.shiftRight(this.let(select(swaps, a.significand, b.significand)), distance);
    const sum = (): void => {
      this.emit(high.set(add(high, small)));
      this.emit(
        ifThen(ltU(high, small), [
          low.set(or(or(shl(high, 63), shr(low, 1)), and(low, 1))),
          high.set(or(shr(high, 1), HALF)),
          exponent.set(add(exponent, 1)),
        ]),
      );
    };
    const difference = (): void => {
      this.emit(high.set(sub(sub(high, small), sticky(low))), low.set(sub(i64(0), low)));
      this.emit(ifThen(eq(high, 0), [high.set(low), low.set(0), exponent.set(sub(exponent, 64))]));
      this.emit(ifThen(eq(high, 0), sign.set(eq(this.rounding, Rounding.down))));
      this.normalize(exponent, high, low);
    };
    this.when(eq(a.sign, b.sign), sum, difference);
    return this.roundResult({ sign, exponent, significand: high, fraction: low });
  }

  subtract(a: Unpacked, b: Unpacked): Unpacked {
    return this.add(a, { ...b, sign: xor(b.sign, 1) });
  }

  multiply(a: Unpacked, b: Unpacked): Unpacked {
    const [high, low] = this.product(a.significand, b.significand);
    const exponent = this.let(sub(add(a.exponent, b.exponent), BIAS - 1));
    this.normalize(exponent, high, low);
    return this.roundResult({ sign: xor(a.sign, b.sign), exponent, significand: high, fraction: low });
  }

  /** Divides by long division with two digits of 32 bits, as in Knuth's algorithm D. */
  divide(a: Unpacked, b: Unpacked): Unpacked {
    const divisor = b.significand;
    this.giveUpIf(eq(divisor, 0));
    const isSmall = this.let(ltU(a.significand, divisor));
    const rest = this.let(select(isSmall, a.significand, shr(a.significand, 1)));
    const nextDigit = (brought: I64): I64 => {
      const digit = this.let(divU(rest, shr(divisor, 32)));
      const over = this.let(sub(rest, mul(digit, shr(divisor, 32))));
      const isTooLarge = or(ne(shr(digit, 32), 0), gtU(mul(digit, lowHalf(divisor)), or(shl(over, 32), brought)));
      this.repeatWhile(and(eq(shr(over, 32), 0), isTooLarge), [
        digit.set(sub(digit, 1)),
        over.set(add(over, shr(divisor, 32))),
      ]);
      this.emit(rest.set(sub(or(shl(rest, 32), brought), mul(digit, divisor))));
      return digit;
    };
    const first = nextDigit(this.let(select(isSmall, i64(0), shl(and(a.significand, 1), 31))));
    const significand = or(shl(first, 32), nextDigit(i64(0)));
    // A quotient of two significands never lies halfway between two others.
    const fraction = or(select(gtU(rest, sub(divisor, rest)), HALF, 0), sticky(rest));
    const exponent = sub(add(sub(a.exponent, b.exponent), BIAS), isSmall);
    return this.roundResult({ sign: xor(a.sign, b.sign), exponent, significand, fraction });
  }

  /** Finds the root's high half by Newton's method, and its low half by one division, which may give 1 too much. */
  squareRoot(a: Unpacked): Unpacked {
    this.giveUpIf(or(a.sign, isZero(a.exponent)));
    const isHalved = and(a.exponent, 1);
    const high = this.let(select(isHalved, shr(a.significand, 1), a.significand));
    const low = this.let(select(isHalved, shl(a.significand, 63), 0));
    // The tangent at 2^64 lies above the root, so the estimates fall to it.
    const half = this.let(add(shr(high, 33), i64(2 ** 31 - 1)));
    this.emit(half.set(add(half, widenU(ltU(half, i64(2 ** 32 - 1))))));
    this.repeatWhile(gtU(mul(half, half), high), half.set(shr(add(half, divU(high, half)), 1)));
    const digit = this.let(divU(or(shl(sub(high, mul(half, half)), 31), shr(low, 33)), half));
    const root = this.let(or(shl(half, 32), sub(digit, shr(digit, 32))));
    const restAfter = (): [I64, I64] => {
      const [squareHigh, squareLow] = this.product(root, root);
      return [this.let(sub(sub(high, squareHigh), widenU(ltU(low, squareLow)))), this.let(sub(low, squareLow))];
    };
    this.emit(root.set(sub(root, shr(restAfter()[0], 63))));
    const [restHigh, restLow] = restAfter();
    const fraction = or(select(or(ne(restHigh, 0), gtU(restLow, root)), HALF, 0), sticky(or(restHigh, restLow)));
    return this.roundResult({ sign: a.sign, exponent: shr(add(a.exponent, BIAS), 1), significand: root, fraction });
  }

  private get rounding(): I32 {
    return and(shr(FPU.control, ROUNDING_SHIFT), 3);
  }

  private capture(emitBody: () => void): Code {
    const outer = this.code;
    const inner = (this.code = []);
    emitBody();
    this.code = outer;
    return inner;
  }

  private repeatWhile(condition: I32, body: Code): void {
    const [again, done] = [{}, {}];
    this.emit(openBlock(done), openLoop(again), ifThen(isZero(condition), branch(done)), body, branch(again), END, END);
  }

  private fromMagnitude(sign: I32, size: I64): Unpacked {
    const zeros = this.let(leadingZeros64(size));
    const exponent = this.let(select(ne(size, 0), sub(i32(BIAS + 63), low32(zeros)), 0));
    return { sign, exponent, significand: this.let(shl(size, zeros)) };
  }

  /** Rounds a number below 2^63 to an integer, and returns the magnitude of that. */
  private wholePart({ sign, exponent, significand }: Unpacked, rounding: I32): I64 {
    this.giveUpIf(geU(exponent, BIAS + 63));
    const [whole, fraction] = this.shiftRight(significand, sub(i32(BIAS + 63), exponent));
    return this.let(add(whole, this.increment(sign, whole, fraction, rounding)));
  }

  /** Returns the high and the low word of a 128-bit product. */
  private product(a: I64, b: I64): [Local<'i64'>, Local<'i64'>] {
    const inner = this.let(add(mul(shr(a, 32), lowHalf(b)), shr(mul(lowHalf(a), lowHalf(b)), 32)));
    const middle = add(mul(lowHalf(a), shr(b, 32)), lowHalf(inner));
    return [this.let(add(add(mul(shr(a, 32), shr(b, 32)), shr(inner, 32)), shr(middle, 32))), this.let(mul(a, b))];
  }

  /** Shifts by any count, and returns the whole part and the fraction. */
  private shiftRight(value: I64, distance: I32): [Local<'i64'>, Local<'i64'>] {
    const count = this.let(widenU(distance));
    const [whole, fraction] = [this.let(shr(value, count)), this.let(droppedBy(value, count))];
    const far = select(ltU(count, 128), or(whole, sticky(fraction)), sticky(value));
    this.emit(ifThen(geU(count, 64), [fraction.set(far), whole.set(0)]));
    return [whole, fraction];
  }

  /** Shifts a 128-bit number left until its top bit is set. The high word may be 0 only if the low one is too. */
  private normalize(exponent: Local, high: Local<'i64'>, low: Local<'i64'>): void {
    const zeros = this.let(leadingZeros64(high));
    this.emit(high.set(or(shl(high, zeros), shr(shr(low, 1), sub(i64(63), zeros)))), low.set(shl(low, zeros)));
    this.emit(exponent.set(sub(exponent, low32(zeros))));
  }

  /** Returns 1 if rounding must increase a magnitude, or else 0, and sets `flags`. */
  private increment(sign: I32, whole: I64, fraction: I64, given: I32): I64 {
    const [rounding, isInexact] = [this.let(given), this.let(ne(fraction, 0))];
    const isAway = and(isInexact, eq(rounding, sub(i32(Rounding.up), sign)));
    const isUp = this.let(select(rounding, isAway, gtU(or(fraction, and(whole, 1)), HALF)));
    this.giveUpIf(isZero(and(FPU.control, FpuException.precision)));
    this.emit(this.flags.set(or(mul(isInexact, FpuException.precision), mul(isUp, Status.C1))));
    return widenU(isUp);
  }

  /** Rounds away the fraction, and that many bits of the significand. */
  private round(value: Unrounded, dropped: I64): Unpacked {
    const [whole, fraction] = [this.let(value.significand), this.let(value.fraction)];
    this.emit(
      ifThen(ne(dropped, 0), [
        fraction.set(or(droppedBy(whole, dropped), sticky(fraction))),
        whole.set(shr(whole, dropped)),
      ]),
    );
    const step = this.increment(value.sign, whole, fraction, this.rounding);
    const significand = this.let(shl(add(whole, step), dropped));
    const exponent = this.let(value.exponent);
    const carries = and(eq(significand, 0), low32(step));
    this.emit(ifThen(unlikely(carries), [significand.set(HALF), exponent.set(add(exponent, 1))]));
    return { sign: value.sign, exponent, significand };
  }

  /** Rounds a result to the precision that the control word asks for. */
  private roundResult(value: Unrounded): Unpacked {
    const field = shr(FPU.control, PRECISION_SHIFT);
    const dropped = select(and(field, 1), i64(0), select(and(field, 2), i64(64 - 53), 64 - 24));
    const rounded = this.round(value, this.let(dropped));
    return { ...rounded, exponent: this.exponentField(rounded, EXTENDED) };
  }
}
