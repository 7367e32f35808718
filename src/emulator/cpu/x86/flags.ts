// The status flags are evaluated lazily. An instruction that sets them saves three values, from which any flag
// follows without knowing which instruction it was; the host's compiler drops whatever no one reads.
//
//   MINUEND, SUBTRAHEND   CF, OF and AF are those of the 32-bit subtraction MINUEND - SUBTRAHEND.
//                         a + b = r has the carries of r - b. Narrow operands move to the top bits.
//   RESULT, low half      The sign-extended result: ZF, SF and PF.
//   RESULT, high half     The tag. 0: none. 1 to 3: invert SF (bit 0) and PF (bit 1), as popf may need.
//                         Above 3: inc or dec ran last, and left CF alone. The tag is the result that means overflow.
import type { BlockBuilder } from '../../jit/block-builder.js';
import { ifThen, unlikely } from '../../wasm/control.js';
import type { Code } from '../../wasm/encoder.js';
import {
  add,
  and,
  bit,
  countOnes,
  eq,
  gtU,
  high32,
  type I32,
  i32,
  i64,
  isZero,
  join64,
  leS,
  leU,
  low32,
  ltS,
  ltU,
  or,
  select,
  shl,
  shr,
  signExtend,
  type Size,
  sub,
  widenU,
  xor,
} from '../../wasm/values.js';
import { MINUEND, RESULT, SUBTRAHEND } from './state.js';

/** Each flag's bit in EFLAGS. */
export const POSITIONS = { carry: 0, parity: 2, adjust: 4, zero: 6, sign: 7, overflow: 11 };
type FlagName = keyof typeof POSITIONS;
const FLAG_NAMES = Object.keys(POSITIONS) as FlagName[];

/** Values for some of the flags, each of which is 0 or 1. */
export type FlagValues = Partial<Record<FlagName, I32>>;

export function flagsIn(eflags: I32): Required<FlagValues> {
  return Object.fromEntries(FLAG_NAMES.map((name) => [name, bit(eflags, POSITIONS[name])])) as Required<FlagValues>;
}

/**
 * Moves a narrow operand to the top bits. Its low four bits are also kept in place for AF; more of them could borrow
 * from the top, and change OF.
 */
const atTop = (value: I32, size: Size): I32 => (size === 4 ? value : or(shl(value, 32 - 8 * size), and(value, 0xf)));

/**
 * Emits the flag computations of one block. Operands and results are zero-extended, and must not change until the
 * instruction ends.
 */
export class Flags {
  /** The kind of operation that last set the flags, if known. It allows shorter code, and never changes an answer. */
  private lastSetBy?: 'subtraction' | 'logic' | 'other result';
  /**
   * A value that is 0 exactly when the result is, and is cheaper to compute. It is valid while `lastSetBy` is known.
   */
  private narrowResult?: I32;

  constructor(private readonly block: BlockBuilder) {}

  setSubtraction(size: Size, left: I32, right: I32, result: I32): void {
    this.save(size, result, atTop(left, size), atTop(right, size));
    this.lastSetBy = 'subtraction';
  }

  setAddition(size: Size, right: I32, result: I32): void {
    this.save(size, result, atTop(result, size), atTop(right, size));
  }

  setLogic(size: Size, result: I32): void {
    this.save(size, result, i32(0), i32(0));
    this.lastSetBy = 'logic';
  }

  setIncrement(size: Size, result: I32, step: 1 | -1): void {
    const top = 2n ** BigInt(8 * size - 1);
    this.block.set(RESULT, or(widenU(signExtend(result, size)), i64((step > 0 ? -top : top - 1n) << 32n)));
    this.lastSetBy = undefined;
  }

  /** Sets ZF, SF and PF from a result, and the other flags as given. */
  setResult(size: Size, result: I32, carry: I32, overflow: I32, adjust = i32(0)): void {
    const [c, o] = [this.block.materialize(carry), this.block.materialize(overflow)];
    // The top two bits give CF and OF. The 0x100 keeps AF's borrow away from them.
    const minuend = or(shl(sub(add(o, 1), c), 30), 0x100);
    this.save(size, result, minuend, this.block.materialize(or(shl(add(and(c, o), 1), 30), adjust)));
  }

  /** Sets some flags, and keeps the rest. */
  update(changes: FlagValues): void {
    const [carry, parity, adjust, zero, sign, overflow] = FLAG_NAMES.map((name) =>
      this.block.materialize(changes[name] ?? this[name]),
    );
    this.setResult(4, i32(0), carry, overflow, adjust);
    this.block.set(RESULT, join64(or(sign, shl(isZero(parity), 1)), shl(isZero(zero), 8)));
    this.lastSetBy = undefined;
  }

  /** Sets the flags only if `condition` holds, as a shift does when its count is not 0. */
  setIf(condition: I32, setFlags: () => void): void {
    if (condition.constant !== undefined) return condition.constant === 0 ? undefined : setFlags();
    this.block.when(condition, setFlags);
    this.lastSetBy = undefined;
  }

  get carry(): I32 {
    return ltU(this.minuend, this.subtrahend);
  }

  get zero(): I32 {
    if (this.lastSetBy === 'subtraction') return eq(this.minuend, this.subtrahend);
    return isZero((this.lastSetBy && this.narrowResult) ?? this.result);
  }

  get sign(): I32 {
    return xor(ltS(this.result, 0), this.inversion(0));
  }

  get parity(): I32 {
    return xor(isZero(and(countOnes(and(this.result, 0xff)), 1)), this.inversion(1));
  }

  get overflow(): I32 {
    const { minuend, subtrahend } = this;
    const ofSubtraction = shr(and(xor(minuend, subtrahend), xor(minuend, sub(minuend, subtrahend))), 31);
    return this.unlessIncremented(ofSubtraction, eq(this.result, this.tag));
  }

  get adjust(): I32 {
    const ofSubtraction = ltU(and(this.minuend, 0xf), and(this.subtrahend, 0xf));
    return this.unlessIncremented(ofSubtraction, isZero(and(xor(this.result, this.tag), 0xf)));
  }

  /** The six status flags, at their places in EFLAGS. Kernels read them several times for each lock. */
  get bits(): I32 {
    const { block, minuend, subtrahend, result } = this;
    const bits = block.temporary('i32');
    const difference = sub(minuend, subtrahend);
    const withoutTag = [
      this.carry,
      shl(and(xor(countOnes(and(result, 0xff)), 1), 1), POSITIONS.parity),
      and(xor(xor(minuend, subtrahend), difference), 1 << POSITIONS.adjust),
      shl(isZero(result), POSITIONS.zero),
      shl(shr(result, 31), POSITIONS.sign),
      shl(shr(and(xor(minuend, subtrahend), xor(minuend, difference)), 31), POSITIONS.overflow),
    ];
    const inAnyCase = (): I32[] => FLAG_NAMES.map((name) => shl(this[name], POSITIONS[name]));
    const gather = (flags: I32[]): Code => bits.set(flags.reduce((all, flag) => or(all, flag)));
    block.emit(
      this.lastSetBy ? gather(withoutTag) : ifThen(unlikely(this.tag), gather(inAnyCase()), gather(withoutTag)),
    );
    return bits;
  }

  /** Evaluates the condition in the low four bits of a jcc, setcc or cmovcc opcode. */
  condition(code: number): I32 {
    const holds = this.test((code >> 1) & 7);
    return code & 1 ? isZero(holds) : holds;
  }

  private test(kind: number): I32 {
    const compared = this.lastSetBy === 'subtraction';
    const less = (): I32 =>
      compared
        ? ltS(this.minuend, this.subtrahend)
        : this.lastSetBy === 'logic'
          ? this.sign
          : xor(this.sign, this.overflow);
    return [
      () => this.overflow,
      () => this.carry,
      () => this.zero,
      () => (compared ? leU(this.minuend, this.subtrahend) : or(this.carry, this.zero)),
      () => this.sign,
      () => this.parity,
      less,
      () =>
        compared
          ? leS(this.minuend, this.subtrahend)
          : this.lastSetBy === 'logic'
            ? leS(this.result, 0)
            : or(less(), this.zero),
    ][kind]();
  }

  private save(size: Size, result: I32, minuend: I32, subtrahend: I32): void {
    this.block.set(RESULT, widenU(signExtend(result, size)));
    const copy = size < 4 && this.block.region.isHot ? this.block.region.scratch('result', 'i32', 0) : undefined;
    if (copy) this.block.emit(copy.set(result));
    this.narrowResult = copy;
    this.block.set(MINUEND, minuend);
    this.block.set(SUBTRAHEND, subtrahend);
    this.lastSetBy = 'other result';
  }

  private unlessIncremented(usual: I32, afterIncrement: I32): I32 {
    return this.lastSetBy ? usual : select(gtU(this.tag, 3), afterIncrement, usual);
  }

  private inversion(index: number): I32 {
    return this.lastSetBy ? i32(0) : select(gtU(this.tag, 3), i32(0), bit(this.tag, index));
  }

  private get minuend(): I32 {
    return this.block.get(MINUEND);
  }

  private get subtrahend(): I32 {
    return this.block.get(SUBTRAHEND);
  }

  private get result(): I32 {
    return low32(this.block.get(RESULT));
  }

  private get tag(): I32 {
    return high32(this.block.get(RESULT));
  }
}
