import {
  bitLength,
  EXTENDED,
  finite,
  type Format,
  INDEFINITE,
  infinity,
  isSignaling,
  logb,
  magnitude,
  QUIET_BIT,
  type Real,
  shift,
  zero,
} from './real.js';
import {
  FpuException,
  INITIAL_CONTROL,
  PRECISION_SHIFT,
  PRECISIONS,
  Rounding,
  ROUNDING_SHIFT,
  Status,
} from './words.js';

/** An unmasked overflow or underflow leaves its result in a register, with the exponent moved by this much. */
const WRAP_AROUND = 24576;

/** Thrown when an unmasked exception ends an instruction before it has a result. */
export const ABORTED = Symbol('an unmasked x87 exception');

/** Returns numerator / denominator × 2^exponent, with enough bits that it rounds as the exact quotient would. */
export function quotient(numerator: bigint, denominator: bigint, exponent = 0): Real {
  const [top, bottom] = [magnitude(numerator), magnitude(denominator)];
  const extra = Math.max(0, EXTENDED.precision + 3 + bitLength(bottom) - bitLength(top));
  const scaled = shift(top, extra);
  const sticky = scaled % bottom === 0n ? 0n : 1n;
  return finite(numerator < 0n !== denominator < 0n, (scaled / bottom) | sticky, exponent - extra);
}

/** The control and status words: how results are rounded, and which exceptions they have raised. */
export class FloatEnvironment {
  control = INITIAL_CONTROL;
  /** The status word, without its TOP field. */
  status = 0;

  get rounding(): number {
    return (this.control >> ROUNDING_SHIFT) & 3;
  }

  /** The precision of sums, products, quotients and square roots. All other results have 64 bits. */
  get precision(): number {
    return PRECISIONS[(this.control >> PRECISION_SHIFT) & 3];
  }

  setStatus(mask: number, bits: number): void {
    this.status = (this.status & ~mask) | bits;
  }

  /** Raises an exception that is found before the operation, and so prevents it unless it is masked. */
  raise(exception: number): void {
    this.status |= exception;
    if (!(this.control & exception)) throw ABORTED;
  }

  invalid(): Real {
    this.raise(FpuException.invalid);
    return INDEFINITE;
  }

  divideByZero(negative: boolean): Real {
    this.raise(FpuException.zeroDivide);
    return infinity(negative);
  }

  checkDenormal(...operands: Real[]): void {
    if (operands.some(({ isDenormal }) => isDenormal)) this.raise(FpuException.denormal);
  }

  /** Returns the result of an operation if an operand is not a number. Of two NaNs, the larger significand wins. */
  propagateNan(a: Real, b = a): Real | undefined {
    if (a.kind === 'unsupported' || b.kind === 'unsupported') return this.invalid();
    if (a.kind !== 'nan' && b.kind !== 'nan') return undefined;
    if (isSignaling(a) || isSignaling(b)) this.raise(FpuException.invalid);
    const isFirstLarger = a.significand === b.significand ? b.negative : a.significand > b.significand;
    const chosen = b.kind !== 'nan' || (a.kind === 'nan' && isFirstLarger) ? a : b;
    return { ...chosen, significand: chosen.significand | QUIET_BIT };
  }

  /** Rounds a value to a multiple of 2^exponent, and raises nothing. */
  quantize(value: Real, exponent: number, rounding = this.rounding): Rounded {
    const { negative, significand } = value;
    const dropped = exponent - value.exponent;
    const kept = shift(significand, -dropped);
    const rest = dropped > 0 ? BigInt.asUintN(dropped, significand) : 0n;
    const isUp =
      rest !== 0n &&
      (rounding === Rounding.nearest
        ? rest + (kept & 1n) > shift(1n, dropped - 1)
        : rounding === (negative ? Rounding.down : Rounding.up));
    return { value: finite(negative, isUp ? kept + 1n : kept, exponent), isInexact: rest !== 0n, isUp };
  }

  /** Reports in the status word how a result was rounded, and returns that result. */
  deliver({ value, isInexact, isUp }: Rounded): Real {
    this.setStatus(Status.C1, (isInexact ? FpuException.precision : 0) | (isUp ? Status.C1 : 0));
    return value;
  }

  /** Rounds a result to a format. Any format but the extended one means that the destination is in memory. */
  round(exact: Real, precision = EXTENDED.precision, format = EXTENDED): Real {
    if (exact.kind !== 'finite') return exact;
    const { negative } = exact;
    const unbounded = this.quantize(exact, logb(exact) - precision + 1);
    const power = logb(unbounded.value);
    const isHuge = power > format.bias;
    if (!isHuge && power > -format.bias) return this.deliver(unbounded);

    const exception = isHuge ? FpuException.overflow : FpuException.underflow;
    if (!(this.control & exception)) return this.wrapAround(unbounded, exception, format);
    if (!isHuge) {
      const denormal = this.quantize(exact, 2 - format.bias - precision);
      if (denormal.isInexact) this.status |= exception;
      return this.deliver(denormal);
    }
    this.status |= exception;
    const isUp = this.rounding === Rounding.nearest || this.rounding === (negative ? Rounding.down : Rounding.up);
    const largest = finite(negative, shift(1n, precision) - 1n, format.bias - precision + 1);
    return this.deliver({ value: isUp ? infinity(negative) : largest, isInexact: true, isUp });
  }

  private wrapAround(rounded: Rounded, exception: number, format: Format): Real {
    if (format !== EXTENDED) this.raise(exception);
    this.status |= exception;
    const isHuge = exception === FpuException.overflow;
    const { negative, significand, exponent } = rounded.value;
    const value = finite(negative, significand, exponent + (isHuge ? -WRAP_AROUND : WRAP_AROUND));
    if (logb(value) <= format.bias && logb(value) > -format.bias) return this.deliver({ ...rounded, value });
    return this.deliver({ value: isHuge ? infinity(negative) : zero(negative), isInexact: true, isUp: isHuge });
  }
}

export interface Rounded {
  readonly value: Real;
  readonly isInexact: boolean;
  /** Whether rounding increased the magnitude. */
  readonly isUp: boolean;
}
