// WebAssembly's control instructions.
import { type Code, type Encoder, type Label, unsignedLeb } from './encoder.js';
import type { I32 } from './values.js';

const NO_RESULT = 0x40;

const opening =
  (opcode: number) =>
  (label?: Label): Code => [opcode, NO_RESULT, (encoder) => encoder.open(label)];

/** A branch to a block goes to its end. */
export const openBlock = opening(0x02);
/** A branch to a loop goes to its start. */
export const openLoop = opening(0x03);
const OPEN_IF = opening(0x04)();
export const END: Code = [0x0b, (encoder) => encoder.close()];
export const RETURN: Code = 0x0f;

const depth =
  (label: Label): Code =>
  (encoder) =>
    encoder.writeDepth(label);

export const branch = (label: Label): Code => [0x0c, depth(label)];

export const branchTable = (index: I32, labels: readonly Label[], otherwise: Label): Code => [
  index.code,
  0x0e,
  unsignedLeb(labels.length),
  labels.map(depth),
  depth(otherwise),
];

export const ifThen = (condition: I32, then: Code, otherwise?: Code): Code => [
  condition.code,
  OPEN_IF,
  then,
  otherwise === undefined ? [] : [0x05, otherwise],
  END,
];

/** Marks a condition, so that the host's compiler keeps the rare path, and its spills, out of the way. */
export const likely = (condition: I32): I32 => ({
  type: 'i32',
  code: [condition.code, (encoder: Encoder) => encoder.hint(true)],
});
export const unlikely = (condition: I32): I32 => ({
  type: 'i32',
  code: [condition.code, (encoder: Encoder) => encoder.hint(false)],
});
