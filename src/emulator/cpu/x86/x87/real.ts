// Floating-point values as exact numbers, and their encodings in memory and in registers.

export interface Real {
  /** `unsupported` is an encoding that the 387 and its successors refuse, such as an unnormal. */
  readonly kind: 'zero' | 'finite' | 'infinity' | 'nan' | 'unsupported';
  readonly negative: boolean;
  /** A finite value is significand × 2^exponent. A NaN has the 64 bits that it would have in a register. */
  readonly significand: bigint;
  readonly exponent: number;
  /** Whether the value was a denormal in the format that it came from. */
  readonly isDenormal?: boolean;
}

export interface Format {
  readonly exponentBits: number;
  /** How many bits the significand has, counting the integer bit. */
  readonly precision: number;
  /** How many of those bits are stored. Only the extended format stores the integer bit. */
  readonly storedBits: number;
  /** The exponent's bias, which is also the largest exponent. */
  readonly bias: number;
}

export const SINGLE: Format = { exponentBits: 8, precision: 24, storedBits: 23, bias: 127 };
export const DOUBLE: Format = { exponentBits: 11, precision: 53, storedBits: 52, bias: 1023 };
export const EXTENDED: Format = { exponentBits: 15, precision: 64, storedBits: 64, bias: 16383 };

const INTEGER_BIT = 1n << 63n;
export const QUIET_BIT = 1n << 62n;

/** Multiplies by 2^count, and drops any fraction. */
export const shift = (value: bigint, count: number): bigint => value << BigInt(count);
export const magnitude = (value: bigint): bigint => (value < 0n ? -value : value);

export function bitLength(value: bigint): number {
  const digits = value.toString(16);
  return 4 * digits.length + 28 - Math.clz32(parseInt(digits[0], 16));
}

export const finite = (negative: boolean, significand: bigint, exponent = 0): Real => ({
  kind: significand === 0n ? 'zero' : 'finite',
  negative,
  significand,
  exponent,
});
export const zero = (negative: boolean): Real => finite(negative, 0n);
export const infinity = (negative: boolean): Real => ({ ...zero(negative), kind: 'infinity' });
export const integer = (value: bigint): Real => finite(value < 0n, magnitude(value));
export const negated = (value: Real): Real => ({ ...value, negative: !value.negative });
export const ONE = integer(1n);
export const UNSUPPORTED: Real = { ...zero(false), kind: 'unsupported' };
/** The NaN that a masked invalid operation gives. */
export const INDEFINITE: Real = { kind: 'nan', negative: true, significand: INTEGER_BIT | QUIET_BIT, exponent: 0 };

export const isSignaling = ({ kind, significand }: Real): boolean => kind === 'nan' && !(significand & QUIET_BIT);
export const signed = ({ negative, significand }: Real): bigint => (negative ? -significand : significand);
/** Returns the power of two of a finite value's leading bit. */
export const logb = ({ significand, exponent }: Real): number => exponent + bitLength(significand) - 1;

/** Returns the significands of two finite values, with their signs, at the exponent that the third element gives. */
export function aligned(a: Real, b: Real): [bigint, bigint, number] {
  const exponent = Math.min(a.exponent, b.exponent);
  return [shift(signed(a), a.exponent - exponent), shift(signed(b), b.exponent - exponent), exponent];
}

export function unpack(bits: bigint, { exponentBits, precision, storedBits, bias }: Format): Real {
  const high = Number(shift(bits, -storedBits));
  const [negative, field] = [high >> exponentBits !== 0, high & (2 * bias + 1)];
  const implied = field !== 0 && storedBits < precision ? shift(1n, storedBits) : 0n;
  const significand = BigInt.asUintN(storedBits, bits) | implied;
  if (field === 0) return { ...finite(negative, significand, 2 - bias - precision), isDenormal: significand !== 0n };
  const widened = shift(significand, 64 - precision);
  if (widened < INTEGER_BIT) return UNSUPPORTED;
  if (field <= 2 * bias) return finite(negative, significand, field - bias - precision + 1);
  return widened === INTEGER_BIT ? infinity(negative) : { kind: 'nan', negative, significand: widened, exponent: 0 };
}

/** Encodes a value that the format can hold exactly. A NaN loses the low bits that do not fit. */
export function pack(value: Real, { exponentBits, precision, storedBits, bias }: Format): bigint {
  const encode = (field: number, significand: bigint): bigint =>
    shift(BigInt((Number(value.negative) << exponentBits) | field), storedBits) |
    BigInt.asUintN(storedBits, significand);
  if (value.kind === 'zero') return encode(0, 0n);
  if (value.kind !== 'finite') return encode(2 * bias + 1, shift(value.significand | INTEGER_BIT, precision - 64));
  const field = Math.max(0, logb(value) + bias);
  return encode(field, shift(value.significand, value.exponent - (Math.max(1, field) - bias - precision + 1)));
}
