// These functions let the host read and write EFLAGS. flags.ts describes how the status flags are kept.
import type { Jit } from '../../../jit/jit.js';
import { POSITIONS } from '../flags.js';
import { DIRECTION, DIRECTION_BIT, Flag, MINUEND, RESULT, SUBTRAHEND, SYSTEM_FLAGS } from '../state.js';

const RESULT_WORD = RESULT.address / 4;

export function readFlags(jit: Jit): number {
  const result = jit.words[RESULT_WORD];
  const tag = jit.words[RESULT_WORD + 1];
  const minuend = jit.get(MINUEND);
  const subtrahend = jit.get(SUBTRAHEND);
  const wasIncOrDec = tag >>> 0 > 3;
  const inversions = wasIncOrDec ? 0 : tag;
  const overflow = wasIncOrDec ? result === tag : ((minuend ^ subtrahend) & (minuend ^ (minuend - subtrahend))) < 0;
  const adjust = wasIncOrDec ? ((result ^ tag) & 0xf) === 0 : (minuend & 0xf) < (subtrahend & 0xf);
  // Bit n of the constant says whether n has an even number of ones.
  const parity = 0x9669 >> ((result ^ (result >> 4)) & 0xf);
  return (
    (Number(minuend < subtrahend) << POSITIONS.carry) |
    (((parity ^ (inversions >> 1)) & 1) << POSITIONS.parity) |
    (Number(adjust) << POSITIONS.adjust) |
    (Number(result === 0) << POSITIONS.zero) |
    ((((result >>> 31) ^ inversions) & 1) << POSITIONS.sign) |
    (Number(overflow) << POSITIONS.overflow) |
    (jit.get(DIRECTION) << DIRECTION_BIT) |
    jit.get(SYSTEM_FLAGS) |
    Flag.always
  );
}

/** Writes EFLAGS. Of the system flags, only those in `changeable` change. */
export function writeFlags(jit: Jit, eflags: number, changeable: number): void {
  const flag = (position: number): number => (eflags >> position) & 1;
  const carry = flag(POSITIONS.carry);
  const overflow = flag(POSITIONS.overflow);
  jit.words[RESULT_WORD] = (flag(POSITIONS.zero) ^ 1) << 8;
  jit.words[RESULT_WORD + 1] = flag(POSITIONS.sign) | ((flag(POSITIONS.parity) ^ 1) << 1);
  jit.set(MINUEND, ((overflow + 1 - carry) << 30) | 0x100);
  jit.set(SUBTRAHEND, (((carry & overflow) + 1) << 30) | flag(POSITIONS.adjust));
  jit.set(DIRECTION, flag(DIRECTION_BIT));
  jit.set(SYSTEM_FLAGS, (jit.get(SYSTEM_FLAGS) & ~changeable) | (eflags & changeable));
}
