// The x87's algebraic operations, for every kind of operand. Each computes an exact result, and rounds it once.
//
// The order of the checks is the manual's priority of exceptions: an operand that is not a number, an invalid
// operation or a division by zero, a denormal operand, and last whatever rounding raises.
import {
  aligned,
  bitLength,
  EXTENDED,
  finite,
  infinity,
  integer,
  isSignaling,
  logb,
  magnitude,
  negated,
  type Real,
  shift,
  signed,
  zero,
} from './real.js';
import { type FloatEnvironment, quotient } from './rounding.js';
import { CONDITION_CODES, FpuException, Ordering, Rounding, Status } from './words.js';

export type Unary = (fpu: FloatEnvironment, a: Real) => Real;
export type Binary = (fpu: FloatEnvironment, a: Real, b: Real) => Real;

/** Wraps an operation so that it sees only numbers. */
export const unary =
  (operation: Unary): Unary =>
  (fpu, a) =>
    fpu.propagateNan(a) ?? operation(fpu, a);
export const binary =
  (operation: Binary): Binary =>
  (fpu, a, b) =>
    fpu.propagateNan(a, b) ?? operation(fpu, a, b);

export const add = binary((fpu, a, b) => {
  if (a.kind === 'infinity' && b.kind === 'infinity' && a.negative !== b.negative) return fpu.invalid();
  fpu.checkDenormal(a, b);
  if (a.kind === 'infinity' || b.kind === 'infinity') return a.kind === 'infinity' ? a : b;
  const [left, right, exponent] = aligned(a, b);
  if (left + right === 0n) return zero(a.negative === b.negative ? a.negative : fpu.rounding === Rounding.down);
  return fpu.round({ ...integer(left + right), exponent }, fpu.precision);
});

export const subtract = binary((fpu, a, b) => add(fpu, a, negated(b)));

export const multiply = binary((fpu, a, b) => {
  const negative = a.negative !== b.negative;
  const isInfinite = a.kind === 'infinity' || b.kind === 'infinity';
  if (isInfinite && (a.kind === 'zero' || b.kind === 'zero')) return fpu.invalid();
  fpu.checkDenormal(a, b);
  if (isInfinite) return infinity(negative);
  return fpu.round(finite(negative, a.significand * b.significand, a.exponent + b.exponent), fpu.precision);
});

export const divide = binary((fpu, a, b) => {
  const negative = a.negative !== b.negative;
  if (a.kind === b.kind && a.kind !== 'finite') return fpu.invalid();
  if (a.kind === 'finite' && b.kind === 'zero') return fpu.divideByZero(negative);
  fpu.checkDenormal(a, b);
  if (a.kind === 'infinity') return infinity(negative);
  if (a.kind === 'zero' || b.kind === 'infinity') return zero(negative);
  return fpu.round(quotient(signed(a), signed(b), a.exponent - b.exponent), fpu.precision);
});

export const squareRoot = unary((fpu, a) => {
  if (a.negative && a.kind !== 'zero') return fpu.invalid();
  fpu.checkDenormal(a);
  if (a.kind !== 'finite') return a;
  const extra = 2 * (EXTENDED.precision + 2) + (a.exponent & 1);
  const square = shift(a.significand, extra);
  let root = shift(1n, (bitLength(square) + 1) >> 1);
  while (root * root > square) root = (root + square / root) >> 1n;
  return fpu.round(finite(false, root * root === square ? root : root | 1n, (a.exponent - extra) / 2), fpu.precision);
});

export const roundToInteger = unary((fpu, a) => {
  fpu.checkDenormal(a);
  return a.kind === 'finite' && a.exponent < 0 ? fpu.deliver(fpu.quantize(a, 0)) : a;
});

/** A scale beyond this one overflows or underflows whatever it is applied to, even after a wrap-around. */
const MAX_SCALE = 1n << 17n;

/** Returns a × 2^b, with b truncated to an integer. */
export const scale = binary((fpu, a, b) => {
  if (b.kind === 'infinity' && a.kind === (b.negative ? 'infinity' : 'zero')) return fpu.invalid();
  fpu.checkDenormal(a, b);
  if (a.kind !== 'finite' || b.kind === 'zero') return a;
  if (b.kind === 'infinity') return b.negative ? zero(a.negative) : infinity(a.negative);
  const whole = shift(b.significand, b.exponent);
  const count = Number(whole > MAX_SCALE ? MAX_SCALE : whole);
  return fpu.round({ ...a, exponent: a.exponent + (b.negative ? -count : count) });
});

/** Returns a value's exponent and its significand. */
export function extract(fpu: FloatEnvironment, a: Real): [Real, Real] {
  const nan = fpu.propagateNan(a);
  if (nan) return [nan, nan];
  if (a.kind !== 'finite') return [a.kind === 'zero' ? fpu.divideByZero(true) : infinity(false), a];
  fpu.checkDenormal(a);
  return [integer(BigInt(logb(a))), { ...a, exponent: a.exponent - logb(a) }];
}

/**
 * Makes fprem or fprem1, whose quotients are truncated or rounded. The low bits of the quotient go to the condition
 * codes. If the exponents differ by 64 or more, only 32 to 63 bits of it are taken, and C2 asks for another round.
 */
export const remainder = (isToNearest: boolean): Binary =>
  binary((fpu, a, b) => {
    if (a.kind === 'infinity' || b.kind === 'zero') return fpu.invalid();
    fpu.checkDenormal(a, b);
    fpu.setStatus(CONDITION_CODES, 0);
    if (a.kind === 'zero' || b.kind === 'infinity') return fpu.round(a);

    const distance = logb(a) - logb(b);
    const deferred = distance < 64 ? 0 : distance - 32 - (distance % 32);
    const [top, bottom, exponent] = aligned(a, { ...b, exponent: b.exponent + deferred });
    const [dividend, divisor] = [magnitude(top), magnitude(bottom)];
    let times = dividend / divisor;
    if (isToNearest && deferred === 0 && 2n * (dividend % divisor) + (times & 1n) > divisor) times++;
    const rest = dividend - times * divisor;
    const result = fpu.round(finite(a.negative !== rest < 0n, magnitude(rest), exponent));
    const lowBits = (times & 4n ? Status.C0 : 0) | (times & 2n ? Status.C3 : 0) | (times & 1n ? Status.C1 : 0);
    fpu.setStatus(CONDITION_CODES, deferred > 0 ? Status.C2 : lowBits);
    return result;
  });

/**
 * Returns the `Ordering` of two values, and the exception that the comparison raises, or 0. A quiet comparison accepts
 * a quiet NaN.
 */
export function compare(a: Real, b: Real, isQuiet: boolean): [ordering: number, exception: number] {
  const isRefused = (each: Real): boolean =>
    each.kind === 'unsupported' || (isQuiet ? isSignaling(each) : each.kind === 'nan');
  if (isRefused(a) || isRefused(b)) return [Ordering.unordered, FpuException.invalid];
  if (a.kind === 'nan' || b.kind === 'nan') return [Ordering.unordered, 0];
  const bounded = (each: Real): Real => (each.kind === 'infinity' ? finite(each.negative, 1n, 2 ** 14) : each);
  const [left, right] = aligned(bounded(a), bounded(b));
  const ordering = left === right ? Ordering.equal : left < right ? Ordering.less : Ordering.greater;
  return [ordering, a.isDenormal || b.isDenormal ? FpuException.denormal : 0];
}
