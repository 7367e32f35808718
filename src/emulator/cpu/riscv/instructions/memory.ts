import { CONTENDED_LOCK } from '../../../memory/layout.js';
import { unlikely } from '../../../wasm/control.js';
import {
  add,
  and,
  eq,
  type I64,
  low32,
  ltS,
  ltU,
  ne,
  or,
  select,
  type Size,
  widenU,
  xor,
} from '../../../wasm/values.js';
import { type InstructionBuilder, type Semantics, signExtended } from '../emitter.js';
import { RESERVATION, TrapCause } from '../state.js';

const load =
  (size: Size | 8, extend = signExtended): Semantics =>
  (cpu) =>
    void (cpu.rd = extend(cpu.block.memory.load(size, cpu.address), size));
const unsigned = (value: I64): I64 => value;

const store =
  (size: Size | 8): Semantics =>
  (cpu) =>
    cpu.block.memory.store(size, cpu.address, cpu.rs2);

type Atomic = (cpu: InstructionBuilder, size: 4 | 8, address: I64) => void;

function inBothSizes<Name extends string>(name: Name, atomic: Atomic): Record<`${Name}.${'w' | 'd'}`, Semantics> {
  const cause = name === 'lr' ? TrapCause.misalignedLoad : TrapCause.misalignedStore;
  const semantics = (size: 4 | 8) => (cpu: InstructionBuilder) => {
    const address = cpu.block.materialize(cpu.rs1);
    cpu.block.when(unlikely(and(low32(address), size - 1)), () => cpu.trap(cause, address));
    atomic(cpu, size, address);
  };
  return { [`${name}.w`]: semantics(4), [`${name}.d`]: semantics(8) } as Record<string, Semantics>;
}

/**
 * Makes an atomic read-modify-write, which returns the old value and the operand. Sign-extending words keeps their
 * order, both signed and unsigned.
 */
const update =
  (combine: (old: I64, operand: I64) => I64) =>
  (cpu: InstructionBuilder, size: 4 | 8, address: I64): [I64, I64] => {
    const { block } = cpu;
    const operand = block.materialize(signExtended(cpu.rs2, size));
    const old = signExtended(block.memory.load(size, address, true), size);
    block.memory.store(size, address, combine(old, operand));
    cpu.rd = old;
    return [old, operand];
  };

const swap: Atomic = (cpu, size, address) => {
  const [old, operand] = update((_, given) => given)(cpu, size, address);
  if (cpu.instruction.rd !== 0)
    cpu.block.when(unlikely(and(eq(old, operand), ne(old, 0))), () => {
      cpu.block.emit(CONTENDED_LOCK.set(low32(address)));
      cpu.block.trapAfter(TrapCause.lockContended);
    });
};

const loadReserved: Atomic = (cpu, size, address) => {
  cpu.rd = signExtended(cpu.block.memory.load(size, address), size);
  cpu.block.emit(RESERVATION.set(add(address, 1)));
};

const storeConditional: Atomic = (cpu, size, address) => {
  const { block } = cpu;
  const isReserved = block.materialize(eq(RESERVATION, add(address, 1)));
  block.when(isReserved, () => block.memory.store(size, address, cpu.rs2));
  block.emit(RESERVATION.set(0));
  cpu.rd = widenU(xor(isReserved, 1));
};

/** Only one hart runs at a time, and translated code tracks every store, so a fence has nothing to wait for. */
const fence: Semantics = () => undefined;

export const MEMORY = {
  lb: load(1),
  lh: load(2),
  lw: load(4),
  ld: load(8),
  lbu: load(1, unsigned),
  lhu: load(2, unsigned),
  lwu: load(4, unsigned),
  sb: store(1),
  sh: store(2),
  sw: store(4),
  sd: store(8),
  fence,
  'fence.i': fence,

  ...inBothSizes('lr', loadReserved),
  ...inBothSizes('sc', storeConditional),
  ...inBothSizes('amoswap', swap),
  ...inBothSizes('amoadd', update(add)),
  ...inBothSizes('amoxor', update(xor)),
  ...inBothSizes('amoand', update(and)),
  ...inBothSizes('amoor', update(or)),
  ...inBothSizes(
    'amomin',
    update((a, b) => select(ltS(a, b), a, b)),
  ),
  ...inBothSizes(
    'amomax',
    update((a, b) => select(ltS(a, b), b, a)),
  ),
  ...inBothSizes(
    'amominu',
    update((a, b) => select(ltU(a, b), a, b)),
  ),
  ...inBothSizes(
    'amomaxu',
    update((a, b) => select(ltU(a, b), b, a)),
  ),
} satisfies Record<string, Semantics>;
