import { add, sar, select, signExtend } from '../../wasm/values.js';
import type { Meaning } from '../emitter.js';
import { EAX, EBX, EDX } from '../state.js';

const copy: Meaning = (_, target, source) => target.write(source.read());

export const MOVES = {
  mov: copy,
  movzx: copy,
  movsx: (_, target, source) => target.write(signExtend(source.read(), source.size)),
  movseg: (cpu, target, source) =>
    copy(cpu, target.form.kind === 'memory' ? cpu.operand({ ...target.form, size: 2 }) : target, source),
  cmov: (cpu, target, source) =>
    target.write(select(cpu.flags.condition(cpu.instruction.opcode), source.read(), target.read())),
  set: (cpu, target) => target.write(cpu.flags.condition(cpu.instruction.opcode)),
  lea: (cpu, target, source) => target.write(cpu.addressOf(source)),
  cbw: (cpu, target) => target.write(signExtend(cpu.register(EAX).read(), target.size === 4 ? 2 : 1)),
  cwd: (cpu, source) => cpu.register(EDX, source.size).write(sar(signExtend(source.read(), source.size), 31)),
  xlat: (cpu, al) => al.write(cpu.block.memory.load(1, add(cpu.register(EBX).read(), al.read()))),
  nop: () => undefined,

  xchg(_, first, second) {
    const old = first.readForUpdate();
    first.write(second.read());
    second.write(old);
  },
} satisfies Record<string, Meaning>;
