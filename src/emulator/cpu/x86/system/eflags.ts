// EFLAGS as the host reads and writes it. flags.ts describes how the status flags are kept.
import type { Engine } from '../../../jit/jit.js';
import { POSITIONS } from '../flags.js';
import { DIRECTION, DIRECTION_BIT, Flag, MINUEND, RESULT, SUBTRAHEND, SYSTEM_FLAGS } from '../state.js';

const RESULT_WORD = RESULT.address / 4;

export function readFlags(engine: Engine): number {
  const result = engine.words[RESULT_WORD];
  const note = engine.words[RESULT_WORD + 1];
  const minuend = engine.get(MINUEND);
  const subtrahend = engine.get(SUBTRAHEND);
  const wasStepped = note >>> 0 > 3;
  const inversions = wasStepped ? 0 : note;
  const overflow = wasStepped ? result === note : ((minuend ^ subtrahend) & (minuend ^ (minuend - subtrahend))) < 0;
  const adjust = wasStepped ? ((result ^ note) & 0xf) === 0 : (minuend & 0xf) < (subtrahend & 0xf);
  // Bit n of the constant says whether n has an even number of ones.
  const parity = 0x9669 >> ((result ^ (result >> 4)) & 0xf);
  return (
    (Number(minuend < subtrahend) << POSITIONS.carry) |
    (((parity ^ (inversions >> 1)) & 1) << POSITIONS.parity) |
    (Number(adjust) << POSITIONS.adjust) |
    (Number(result === 0) << POSITIONS.zero) |
    ((((result >>> 31) ^ inversions) & 1) << POSITIONS.sign) |
    (Number(overflow) << POSITIONS.overflow) |
    (engine.get(DIRECTION) << DIRECTION_BIT) |
    engine.get(SYSTEM_FLAGS) |
    Flag.always
  );
}

/** Of the system flags, only those in `changeable` change. */
export function writeFlags(engine: Engine, eflags: number, changeable: number): void {
  const flag = (position: number): number => (eflags >> position) & 1;
  const carry = flag(POSITIONS.carry);
  const overflow = flag(POSITIONS.overflow);
  engine.words[RESULT_WORD] = (flag(POSITIONS.zero) ^ 1) << 8;
  engine.words[RESULT_WORD + 1] = flag(POSITIONS.sign) | ((flag(POSITIONS.parity) ^ 1) << 1);
  engine.set(MINUEND, ((overflow + 1 - carry) << 30) | 0x100);
  engine.set(SUBTRAHEND, (((carry & overflow) + 1) << 30) | flag(POSITIONS.adjust));
  engine.set(DIRECTION, flag(DIRECTION_BIT));
  engine.set(SYSTEM_FLAGS, (engine.get(SYSTEM_FLAGS) & ~changeable) | (eflags & changeable));
}
