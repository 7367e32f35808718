import { likely } from '../../../wasm/control.js';
import {
  and,
  divS,
  divU,
  eq,
  type I32,
  type I64,
  i64,
  isZero,
  join64,
  low32,
  mul,
  ne,
  or,
  sar,
  shl,
  shr,
  signExtend,
  type Size,
  sub,
  truncate,
  widenS,
  widenU,
} from '../../../wasm/values.js';
import type { InstructionBuilder, Operand, Semantics } from '../emitter.js';
import { AH, EAX, EDX, TrapCause } from '../state.js';

const widen = (value: I32, size: Size, signed: boolean): I64 =>
  signed ? widenS(signExtend(value, size)) : widenU(truncate(value, size));

/** Returns the registers that hold a double-width value: ah:al, dx:ax or edx:eax. */
const pair = (cpu: InstructionBuilder, size: Size): { high: Operand; low: Operand } => ({
  high: cpu.register(size === 1 ? AH : EDX, size),
  low: cpu.register(EAX, size),
});

/** Sets CF and OF if the product does not fit in its low half. */
function multiply(
  cpu: InstructionBuilder,
  size: Size,
  left: I32,
  right: I32,
  signed: boolean,
): { high: I32; low: I32 } {
  const product = cpu.materialize(mul(widen(left, size, signed), widen(right, size, signed)));
  // The low half is computed separately, so that the host can drop the wide multiplication if nothing reads the flags.
  const low = cpu.materialize(mul(left, right));
  const overflows = ne(product, widen(low, size, signed));
  cpu.flags.setResult(size, low, overflows, overflows);
  return { high: low32(shr(product, 8 * size)), low };
}

function multiplyAccumulator(cpu: InstructionBuilder, factor: Operand, signed: boolean): void {
  const { high, low } = pair(cpu, factor.size);
  const product = multiply(cpu, factor.size, factor.read(), low.read(), signed);
  low.write(product.low);
  high.write(product.high);
}

const dividing =
  (signed: boolean): Semantics =>
  (cpu, operand) => {
    const { size } = operand;
    const registers = pair(cpu, size);
    const divisor = cpu.materialize(signed ? signExtend(operand.read(), size) : operand.read());
    const [high, low] = [registers.high.read(), registers.low.read()];
    const quotient = cpu.block.temporary('i32');
    cpu.trapIf(isZero(divisor), TrapCause.divide);

    const divideWide = (): void => {
      const narrow = or(shl(high, 8 * size), low);
      const dividend = cpu.materialize(size === 4 ? join64(high, low) : widen(narrow, size === 1 ? 2 : 4, signed));
      // Dividing the most negative number by -1 would trap in WebAssembly itself.
      if (signed) cpu.trapIf(and(eq(dividend, i64(1n << 63n)), eq(divisor, -1)), TrapCause.divide);
      const wide = cpu.materialize(signed ? divS(dividend, widenS(divisor)) : divU(dividend, widenU(divisor)));
      cpu.trapIf(ne(wide, widen(low32(wide), size, signed)), TrapCause.divide);
      cpu.block.emit(quotient.set(low32(wide)));
    };
    const divideNarrow = (): void => cpu.block.emit(quotient.set(signed ? divS(low, divisor) : divU(low, divisor)));

    // Compiled C divides 32 bits by 32, which hosts do much faster than 64.
    const isNarrow = signed ? and(eq(high, sar(low, 31)), ne(divisor, -1)) : isZero(high);
    if (size === 4) cpu.block.when(likely(isNarrow), divideNarrow, divideWide);
    else divideWide();
    registers.low.write(quotient);
    registers.high.write(sub(low, mul(quotient, divisor)));
  };

export const MULTIPLY = {
  mul: (cpu, factor) => multiplyAccumulator(cpu, factor, false),
  imul(cpu, ...operands) {
    const [target] = operands;
    if (operands.length === 1) return multiplyAccumulator(cpu, target, true);
    const [left, right] = operands.slice(-2).map((operand) => operand.read());
    target.write(multiply(cpu, target.size, left, right, true).low);
  },
  div: dividing(false),
  idiv: dividing(true),
} satisfies Record<string, Semantics>;
