import { CONTENDED_LOCK } from '../../../memory/layout.js';
import { unlikely } from '../../../wasm/control.js';
import { add, and, eq, type I32, ne, sar, select, signExtend, truncate } from '../../../wasm/values.js';
import type { InstructionBuilder, Operand, Semantics } from '../emitter.js';
import { DS, EAX, EBX, EDX, TrapCause } from '../state.js';

const copy: Semantics = (_, target, source) => target.write(source.read());

/** A register gets the value zero-extended, and memory gets 16 bits whatever the operand size. */
export const writeWord = (cpu: InstructionBuilder, target: Operand, value: I32): void =>
  (target.form.kind === 'memory' ? cpu.displaced(target, 0, 2) : target).write(value);

export const MOVES = {
  mov: copy,
  movzx: copy,
  movsx: (_, target, source) => target.write(signExtend(source.read(), source.size)),
  movseg: (cpu, target, source) => writeWord(cpu, target, source.read()),
  cmov: (cpu, target, source) =>
    target.write(select(cpu.flags.condition(cpu.instruction.opcode), source.read(), target.read())),
  set: (cpu, target) => target.write(cpu.flags.condition(cpu.instruction.opcode)),
  lea: (cpu, target, source) => target.write(cpu.addressOf(source)),
  cbw: (cpu, target) => target.write(signExtend(cpu.register(EAX).read(), target.size === 4 ? 2 : 1)),
  cwd: (cpu, source) => cpu.register(EDX, source.size).write(sar(signExtend(source.read(), source.size), 31)),
  nop: () => undefined,
  fence: () => undefined,
  pause: (cpu) => cpu.block.trapAfter(TrapCause.lockContended),

  xlat(cpu, al) {
    const { segment = DS, addressSize } = cpu.instruction;
    al.write(cpu.load(segment, 1, truncate(add(cpu.register(EBX).read(), al.read()), addressSize)));
  },

  xchg(cpu, first, second) {
    const [old, value] = [first.readForUpdate(), second.read()];
    first.write(value);
    second.write(old);
    // A lock that is already taken stays taken until another CPU runs, so the scheduler is told.
    if (cpu.isOnPc && first.form.kind === 'memory')
      cpu.block.when(unlikely(and(eq(old, value), ne(old, 0))), () => {
        cpu.block.emit(CONTENDED_LOCK.set(cpu.addressOf(first)));
        cpu.block.trapAfter(TrapCause.lockContended);
      });
  },
} satisfies Record<string, Semantics>;
