// Converts between values and the formats that they have in memory.
import type { MemoryOperand } from './opcodes.js';
import { DOUBLE, finite, type Format, integer, pack, type Real, signed, SINGLE, unpack } from './real.js';
import type { FloatEnvironment } from './rounding.js';

export const FLOAT_FORMATS: Partial<Record<MemoryOperand, Format>> = { m32fp: SINGLE, m64fp: DOUBLE };
export const INTEGER_BITS: Partial<Record<MemoryOperand, number>> = { m16int: 16, m32int: 32, m64int: 64 };

const BCD = { digits: 18, sign: 1n << 79n, indefinite: 0xffffcn << 60n };

/** Reads a single, a double, an integer or a packed decimal. */
export function fromMemory(bits: bigint, operand: MemoryOperand): Real {
  const [format, width] = [FLOAT_FORMATS[operand], INTEGER_BITS[operand]];
  if (format) return unpack(bits, format);
  if (width) return integer(BigInt.asIntN(width, bits));
  const digits = [...BigInt.asUintN(4 * BCD.digits, bits).toString(16)];
  const value = digits.reduce((sum, digit) => 10n * sum + BigInt(parseInt(digit, 16)), 0n);
  return finite((bits & BCD.sign) !== 0n, value);
}

/** Encodes a value as a single, a double, an integer or a packed decimal. `rounding` applies to the last two. */
export function toMemory(fpu: FloatEnvironment, value: Real, operand: MemoryOperand, rounding: number): bigint {
  const [format, width] = [FLOAT_FORMATS[operand], INTEGER_BITS[operand]];
  if (format) return pack(fpu.propagateNan(value) ?? fpu.round(value, format.precision, format), format);
  const rounded = fpu.quantize(value, 0, rounding);
  const whole = signed(rounded.value);
  const fits = width ? BigInt.asIntN(width, whole) === whole : rounded.value.significand < 10n ** BigInt(BCD.digits);
  if (!fits || (value.kind !== 'finite' && value.kind !== 'zero')) {
    fpu.invalid();
    return width ? 1n << BigInt(width - 1) : BCD.indefinite;
  }
  const { negative, significand } = fpu.deliver(rounded);
  return width ? BigInt.asUintN(width, whole) : BigInt(`0x${significand}`) | (negative ? BCD.sign : 0n);
}
