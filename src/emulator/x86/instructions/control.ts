import { and, type I32, i32, isZero, ne, sub } from '../../wasm/values.js';
import { type Cpu, immediate, type Meaning, type Operand } from '../emitter.js';
import { ECX, TrapCause } from '../state.js';

const BREAKPOINT_VECTOR = 3;

const goTo = ({ block }: Cpu, target: I32): void =>
  target.constant === undefined ? block.jumpTo(target) : block.jump(target.constant >>> 0);

const jumpIf = (cpu: Cpu, condition: I32, target: Operand): void =>
  cpu.block.when(condition, () => goTo(cpu, target.read()));

const looping =
  (condition: (cpu: Cpu) => I32): Meaning =>
  (cpu, target) => {
    const counter = cpu.register(ECX);
    counter.write(sub(counter.read(), 1));
    jumpIf(cpu, and(ne(counter.read(), 0), condition(cpu)), target);
  };

const privileged: Meaning = (cpu) => cpu.trap(TrapCause.privileged);

export const CONTROL = {
  jmp: (cpu, target) => goTo(cpu, target.read()),
  jcc: (cpu, target) => jumpIf(cpu, cpu.flags.condition(cpu.instruction.opcode), target),
  jecxz: (cpu, target) => jumpIf(cpu, isZero(cpu.register(ECX).read()), target),
  loop: looping(() => i32(1)),
  loope: looping((cpu) => cpu.flags.zero),
  loopne: looping((cpu) => isZero(cpu.flags.zero)),

  call(cpu, operand) {
    const target = operand.read();
    cpu.push(4, i32(cpu.nextPc));
    goTo(cpu, target);
  },

  ret(cpu, argumentBytes?: Operand) {
    const [target] = cpu.peek(4);
    cpu.drop(4 + (argumentBytes ? immediate(argumentBytes) : 0));
    goTo(cpu, target);
  },

  int: (cpu, vector) => cpu.trap(TrapCause.interrupt + immediate(vector)),
  int3: (cpu) => cpu.trap(TrapCause.interrupt + BREAKPOINT_VECTOR),
  invalid: (cpu) => cpu.trap(TrapCause.invalid),
  hlt: privileged,
  cli: privileged,
  sti: privileged,
  in: privileged,
  out: privileged,
  movcr: privileged,
  ltr: privileged,
  lgdt: privileged,
  lidt: privileged,
  invlpg: privileged,
} satisfies Record<string, Meaning>;
