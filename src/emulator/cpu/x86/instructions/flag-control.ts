import { unlikely } from '../../../wasm/control.js';
import { and, bit, type I32, i32, isZero, ltU, ne, or, select, shl, truncate, xor } from '../../../wasm/values.js';
import type { InstructionBuilder, Semantics } from '../emitter.js';
import { flagsIn } from '../flags.js';
import {
  AH,
  DIRECTION,
  DIRECTION_BIT,
  EXITS_ON_UNMASK,
  Flag,
  INTERRUPT_SHADOW,
  IOPL_SHIFT,
  UNPRIVILEGED_FLAGS,
  SYSTEM_FLAGS,
  TrapCause,
} from '../state.js';

const lacksIoPrivilege = ({ ring }: InstructionBuilder): I32 => ltU(and(SYSTEM_FLAGS, Flag.IOPL), ring << IOPL_SHIFT);

const withIoPrivilege =
  (semantics: Semantics): Semantics =>
  (cpu) => {
    if (!cpu.isOnPc) return cpu.trap(TrapCause.privileged);
    if (cpu.ring > 0) cpu.trapIf(lacksIoPrivilege(cpu), TrapCause.privileged);
    semantics(cpu);
  };

const unmaskedIf = ({ block }: InstructionBuilder, condition: I32): void =>
  block.when(unlikely(condition), () => block.trapAfter(TrapCause.interruptsEnabled));

function popSystemFlags(cpu: InstructionBuilder, eflags: I32): void {
  const guarded = cpu.ring === 0 ? i32(Flag.IF | Flag.IOPL) : select(lacksIoPrivilege(cpu), i32(0), Flag.IF);
  const changed = cpu.materialize(
    and(xor(SYSTEM_FLAGS, eflags), truncate(or(guarded, UNPRIVILEGED_FLAGS), cpu.instruction.operandSize)),
  );
  cpu.block.emit(SYSTEM_FLAGS.set(xor(SYSTEM_FLAGS, changed)));
  unmaskedIf(cpu, ne(and(and(changed, eflags), or(and(EXITS_ON_UNMASK, Flag.IF), Flag.TF)), 0));
}

export const FLAG_CONTROL = {
  clc: (cpu) => cpu.flags.update({ carry: i32(0) }),
  stc: (cpu) => cpu.flags.update({ carry: i32(1) }),
  cmc: (cpu) => cpu.flags.update({ carry: isZero(cpu.flags.carry) }),
  cld: (cpu) => cpu.block.set(DIRECTION, 0),
  std: (cpu) => cpu.block.set(DIRECTION, 1),
  lahf: (cpu) => cpu.register(AH, 1).write(or(cpu.flags.bits, Flag.always)),
  sahf: (cpu) => cpu.flags.update({ ...flagsIn(cpu.register(AH, 1).read()), overflow: undefined }),

  cli: withIoPrivilege((cpu) => cpu.block.emit(SYSTEM_FLAGS.set(and(SYSTEM_FLAGS, ~Flag.IF)))),

  sti: withIoPrivilege((cpu) => {
    const before = cpu.materialize(SYSTEM_FLAGS);
    cpu.block.emit(SYSTEM_FLAGS.set(or(before, Flag.IF)), INTERRUPT_SHADOW.set(cpu.nextPc));
    unmaskedIf(cpu, and(EXITS_ON_UNMASK, and(xor(before, Flag.IF), Flag.IF)));
  }),

  pushf(cpu) {
    // Under the built-in kernel, programs run with interrupts on, and cannot turn them off.
    const system = or(cpu.isOnPc ? SYSTEM_FLAGS : i32(Flag.IF), Flag.always);
    const control = or(shl(cpu.block.get(DIRECTION), DIRECTION_BIT), system);
    cpu.push(cpu.instruction.operandSize, or(cpu.flags.bits, control));
  },

  popf(cpu) {
    const size = cpu.instruction.operandSize;
    const [eflags] = cpu.peek(size);
    cpu.drop(size);
    cpu.flags.update(flagsIn(eflags));
    cpu.block.set(DIRECTION, bit(eflags, DIRECTION_BIT));
    if (cpu.isOnPc) popSystemFlags(cpu, eflags);
  },
} satisfies Record<string, Semantics>;
