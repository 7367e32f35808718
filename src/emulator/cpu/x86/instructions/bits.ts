import {
  and,
  bit,
  type I32,
  i32,
  leadingZeros,
  or,
  rotl,
  rotr,
  sar,
  select,
  shl,
  signExtend,
  trailingZeros,
  xor,
} from '../../../wasm/values.js';
import type { InstructionBuilder, Operand, Semantics } from '../emitter.js';

/** A bit number in a register can reach any distance from an operand in memory. */
function wordWithBit(cpu: InstructionBuilder, base: Operand, position: Operand): Operand {
  if (base.form.kind !== 'memory' || position.form.kind !== 'register') return base;
  const byteOffset = sar(signExtend(position.read(), position.size), 3);
  return cpu.displaced(base, and(byteOffset, -base.size));
}

const testing =
  (change?: (value: I32, mask: I32) => I32): Semantics =>
  (cpu, base, position) => {
    const word = wordWithBit(cpu, base, position);
    const index = and(position.read(), 8 * word.size - 1);
    const value = change ? word.readForUpdate() : word.read();
    if (change) word.write(change(value, shl(i32(1), index)));
    cpu.flags.update({ carry: bit(value, index) });
  };

/** Makes a bit scan. If the source is zero, the target keeps its value. */
const scanning =
  (indexOf: (value: I32) => I32): Semantics =>
  (cpu, target, source) => {
    const value = source.read();
    target.write(select(value, indexOf(value), target.read()));
    cpu.flags.setLogic(source.size, value);
  };

export const BITS = {
  bt: testing(),
  bts: testing(or),
  btr: testing((value, mask) => and(value, xor(mask, -1))),
  btc: testing(xor),
  bsf: scanning(trailingZeros),
  bsr: scanning((value) => xor(leadingZeros(value), 31)),
  bswap(_, target) {
    const value = target.read();
    target.write(or(and(rotl(value, 8), 0x00ff00ff), and(rotr(value, 8), 0xff00ff00)));
  },
} satisfies Record<string, Semantics>;
