// The images that fnstenv and fnsave write, and that fldenv and frstor read. The environment has seven fields of the
// operand size. In a whole state, the registers follow it, from st(0) on.
import { FPU } from '../state.js';
import type { Fpu } from './fpu.js';
import { Argument } from './words.js';

const FIELDS = 7;
const REGISTER_BYTES = 10;
const OPCODE_MASK = 0x7ff;
/** Processors store ones in the unused half of a 32-bit field. */
const UNUSED = 0xffff0000;
/** In real mode a pointer is a linear address. Its bits from 16 up go to a second field, at this position. */
const HIGH_SHIFT = 12;

const fieldBytes = (argument: number): number => (argument & Argument.is16Bit ? 2 : 4);

function pointerFields(fpu: Fpu, argument: number): number[] {
  const [ip, cs, dp, ds, opcode] = [FPU.ip, FPU.cs, FPU.dp, FPU.ds, FPU.opcode].map((each) => fpu.get(each));
  if (!(argument & Argument.isRealMode)) return [ip, cs | (opcode << 16), dp, ds | UNUSED];
  const [code, data] = [16 * cs + ip, 16 * ds + dp];
  return [code | UNUSED, ((code >>> 16) << HIGH_SHIFT) | opcode, data | UNUSED, (data >>> 16) << HIGH_SHIFT];
}

export function storeEnvironment(fpu: Fpu, argument: number): void {
  const size = fieldBytes(argument);
  const words = [fpu.control, fpu.statusWord, fpu.tagWord].map((word) => word | UNUSED);
  [...words, ...pointerFields(fpu, argument)].forEach((field, i) => fpu.storeOperand(size * i, size, BigInt(field)));
}

export function loadEnvironment(fpu: Fpu, argument: number): void {
  const size = fieldBytes(argument);
  const fields = Array.from({ length: FIELDS }, (_, i) => Number(fpu.loadOperand(size * i, size)));
  [fpu.control, fpu.statusWord, fpu.tagWord] = fields;
  const isRealMode = (argument & Argument.isRealMode) !== 0;
  for (const [offset, selector, [first, second]] of [
    [FPU.ip, FPU.cs, fields.slice(3)],
    [FPU.dp, FPU.ds, fields.slice(5)],
  ] as const) {
    fpu.set(offset, isRealMode ? (first & 0xffff) | ((second >>> HIGH_SHIFT) << 16) : first);
    fpu.set(selector, isRealMode ? 0 : second & 0xffff);
  }
  fpu.set(FPU.opcode, (isRealMode ? fields[4] : fields[4] >>> 16) & OPCODE_MASK);
}

const offsetOf = (i: number, argument: number): number => FIELDS * fieldBytes(argument) + REGISTER_BYTES * i;

export function storeState(fpu: Fpu, argument: number): void {
  storeEnvironment(fpu, argument);
  for (let i = 0; i < 8; i++) fpu.storeOperand(offsetOf(i, argument), REGISTER_BYTES, fpu.bits(i));
}

export function loadState(fpu: Fpu, argument: number): void {
  loadEnvironment(fpu, argument);
  for (let i = 0; i < 8; i++) fpu.setBits(i, fpu.loadOperand(offsetOf(i, argument), REGISTER_BYTES));
}
