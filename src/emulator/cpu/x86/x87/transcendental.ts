// The x87's transcendental functions and its constants. They are summed as series in fixed point, on integers alone, so
// that every host gives the same bits. A series gives only the ratio of the result to its argument, which keeps the
// result of a tiny argument accurate.
import { binary, type Unary, unary } from './arithmetic.js';
import type { CONSTANTS } from './opcodes.js';
import {
  aligned,
  bitLength,
  finite,
  infinity,
  integer,
  logb,
  magnitude,
  ONE,
  type Real,
  shift,
  signed,
  zero,
} from './real.js';
import { type FloatEnvironment, quotient } from './rounding.js';
import { FpuException } from './words.js';

const FRACTION_BITS = 128;
const UNIT = shift(1n, FRACTION_BITS);

/** A numerator and a denominator. */
type Ratio = readonly [bigint, bigint];

/** Sums a series that starts at 1, in which term k is term k - 1 times `x` times `factor(k)`. */
function series(x: bigint, factor: (k: bigint) => Ratio): bigint {
  let sum = UNIT;
  for (let term = UNIT, k = 1n; term !== 0n; k++) {
    const [top, bottom] = factor(k);
    term = (term * x * top) / (bottom * UNIT);
    sum += term;
  }
  return sum;
}

/** Returns the natural logarithm of n / d, which must be near 1, as 2 artanh((n - d) / (n + d)). */
function logNearOne(n: bigint, d: bigint): Ratio {
  const sum = series(((n - d) ** 2n * UNIT) / (n + d) ** 2n, (k) => [2n * k - 1n, 2n * k + 1n]);
  return [2n * (n - d) * sum, (n + d) * UNIT];
}

/** Returns arctan(y / x) for 0 <= y <= x, by Euler's series. */
function arctan(y: bigint, x: bigint): Ratio {
  const norm = x * x + y * y;
  return [x * y * series((y * y * UNIT) / norm, (k) => [2n * k, 2n * k + 1n]), norm * UNIT];
}

const fixed = ([top, bottom]: Ratio): bigint => (top * UNIT) / bottom;

function lazy(compute: () => bigint): () => bigint {
  let value: bigint | undefined;
  return () => (value ??= compute());
}
const ln2 = lazy(() => fixed(logNearOne(2n, 1n)));
const ln10 = lazy(() => 3n * ln2() + fixed(logNearOne(5n, 4n)));
const pi = lazy(() => 4n * fixed(arctan(1n, 1n)));

/** The constants, before they are rounded. */
export const CONSTANT_VALUES: Record<(typeof CONSTANTS)[number], () => Real> = {
  fld1: () => ONE,
  fldl2t: () => quotient(ln10(), ln2()),
  fldl2e: () => quotient(UNIT, ln2()),
  fldpi: () => quotient(pi(), UNIT),
  fldlg2: () => quotient(ln2(), ln10()),
  fldln2: () => quotient(ln2(), UNIT),
  fldz: () => zero(false),
};

/** Rounds a result of a series. Processors call it inexact even if it happens to fit. */
function approximate(fpu: FloatEnvironment, value: Real): Real {
  const result = fpu.round(value);
  const isTiny = result.kind === 'finite' && logb(result) < -16382;
  fpu.status |= FpuException.precision | (isTiny ? FpuException.underflow : 0);
  return result;
}

/** Returns 2^x - 1. The manual leaves the result undefined beyond ±1, where processors return x. */
export const exp2MinusOne = unary((fpu, x) => {
  fpu.checkDenormal(x);
  if (x.kind !== 'finite') return x.kind === 'infinity' && x.negative ? integer(-1n) : x;
  const [value, one] = aligned(x, ONE);
  if (magnitude(value) > one) return approximate(fpu, x);
  if (magnitude(value) === one) return approximate(fpu, x.negative ? finite(true, 1n, -1) : ONE);
  const power = value * ln2();
  return approximate(fpu, quotient(power * series(power / one, (k) => [1n, k + 1n]), one * UNIT * UNIT));
});

/** Returns y × log2(n / d), for a positive ratio. `x` is the operand that the ratio came from. */
function timesLog2(fpu: FloatEnvironment, y: Real, x: Real, [n, d]: Ratio): Real {
  const negative = y.negative !== (n === d ? x.negative : n < d);
  if (n === d && y.kind === 'infinity') return fpu.invalid();
  fpu.checkDenormal(x, y);
  if (y.kind === 'infinity') return infinity(negative);
  if (y.kind === 'zero' || n === d) return zero(negative);
  // This power of two brings the ratio between 2/3 and 4/3.
  const power = bitLength(shift(3n * n, bitLength(d)) / d) - bitLength(d) - 2;
  const [top, bottom] = logNearOne(shift(n, Math.max(0, -power)), shift(d, Math.max(0, power)));
  const logarithm = BigInt(power) * bottom * ln2() + top * UNIT;
  return approximate(fpu, quotient(signed(y) * logarithm, bottom * ln2(), y.exponent));
}

function timesLog2OfInfinity(fpu: FloatEnvironment, y: Real, x: Real): Real {
  if (x.negative || y.kind === 'zero') return fpu.invalid();
  fpu.checkDenormal(y);
  return infinity(y.negative);
}

export const yLog2X = binary((fpu, x, y) => {
  if (x.kind === 'infinity') return timesLog2OfInfinity(fpu, y, x);
  if (x.kind === 'zero' && y.kind !== 'zero')
    return y.kind === 'infinity' ? infinity(!y.negative) : fpu.divideByZero(!y.negative);
  if (x.negative || x.kind === 'zero') return fpu.invalid();
  const [n, d] = aligned(x, ONE);
  return timesLog2(fpu, y, x, [n, d]);
});

/** Returns y × log2(x + 1). The manual defines it only for a small x, and at -1 and below it is invalid here. */
export const yLog2XPlusOne = binary((fpu, x, y) => {
  if (x.kind === 'infinity') return timesLog2OfInfinity(fpu, y, x);
  const [n, d] = aligned(x, ONE);
  return n + d > 0n ? timesLog2(fpu, y, x, [n + d, d]) : fpu.invalid();
});

/** Returns the angle of the point (x, y). */
export const angle = binary((fpu, x, y) => {
  fpu.checkDenormal(x, y);
  const isInfinite = ({ kind }: Real): bigint => (kind === 'infinity' ? 1n : 0n);
  const [run, rise] = isInfinite(x) || isInfinite(y) ? [isInfinite(x), isInfinite(y)] : aligned(x, y);
  const [across, up] = [magnitude(run), magnitude(rise)];
  if (up === 0n && !x.negative) return zero(y.negative);
  const fromAxis = (halfPis: bigint, [top, bottom]: Ratio): Ratio => [
    halfPis * pi() * bottom - 2n * UNIT * top,
    2n * UNIT * bottom,
  ];
  const acute: Ratio = up === 0n ? [0n, 1n] : up <= across ? arctan(up, across) : fromAxis(1n, arctan(across, up));
  const [top, bottom] = x.negative ? fromAxis(2n, acute) : acute;
  return approximate(fpu, quotient(y.negative ? -top : top, bottom));
});

/** Processors reduce an angle with a pi of this many bits. Near a multiple of pi, that decides most of the result. */
const REDUCTION_BITS = 66;

/** The trigonometric instructions leave an angle of 2^63 or more as it is. */
export const isOutOfRange = (x: Real): boolean => x.kind === 'finite' && logb(x) >= 63;

/** Returns the sine and the cosine of a finite angle, and the denominator of both. */
function sineAndCosine(x: Real): [bigint, bigint, bigint] {
  const halfPi = finite(false, shift(pi(), REDUCTION_BITS - 2 - FRACTION_BITS), 1 - REDUCTION_BITS);
  const [whole, quarter, exponent] = aligned({ ...x, negative: false }, halfPi);
  const quadrant = (2n * whole + quarter) / (2n * quarter);
  const rest = whole - quadrant * quarter;
  const square = shift(rest * rest, 2 * exponent + FRACTION_BITS);
  const sine = rest * series(-square, (k) => [1n, 2n * k * (2n * k + 1n)]);
  const cosine = shift(
    series(-square, (k) => [1n, 2n * k * (2n * k - 1n)]),
    -exponent,
  );
  const cycle = [sine, cosine, -sine, -cosine];
  const at = (ahead: bigint): bigint => cycle[Number((quadrant + ahead) & 3n)];
  return [x.negative ? -at(0n) : at(0n), at(1n), shift(UNIT, -exponent)];
}

const trigonometric = (atZero: (x: Real) => Real, pick: (parts: [bigint, bigint, bigint]) => Ratio): Unary =>
  unary((fpu, x) => {
    if (x.kind === 'infinity') return fpu.invalid();
    fpu.checkDenormal(x);
    return x.kind === 'zero' ? atZero(x) : approximate(fpu, quotient(...pick(sineAndCosine(x))));
  });

// prettier-ignore
export const [sine, cosine, tangent] = [
  trigonometric((x) => x, ([sin, , unit]) => [sin, unit]),
  trigonometric(() => ONE, ([, cos, unit]) => [cos, unit]),
  trigonometric((x) => x, ([sin, cos]) => [sin, cos]),
];
