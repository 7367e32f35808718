import { add, sub } from '../../../wasm/values.js';
import { immediate, type Semantics } from '../emitter.js';
import { EBP, ESP, GENERAL } from '../state.js';

export const STACK = {
  push: (cpu, source) => cpu.push(source.size, source.read()),

  pushseg: (cpu, source) => cpu.push(cpu.instruction.operandSize, source.read()),

  pop(cpu, target) {
    const { size, form } = target;
    const [value] = cpu.peek(size);
    // An address based on esp is computed as if the value had already been popped.
    if (form.kind === 'memory') cpu.displaced(target, form.address.base === ESP ? size : 0).write(value);
    cpu.drop(size);
    if (form.kind === 'register') target.write(value);
  },

  pusha(cpu) {
    const size = cpu.instruction.operandSize;
    cpu.push(size, ...GENERAL.map((_, index) => cpu.register(index, size).read()));
  },

  popa(cpu) {
    const size = cpu.instruction.operandSize;
    const values = cpu.peek(size, GENERAL.length).reverse();
    values.forEach((value, index) =>
      index === ESP ? cpu.drop(size * values.length) : cpu.register(index, size).write(value),
    );
  },

  enter(cpu, localBytes, nesting) {
    const size = cpu.instruction.operandSize;
    const level = immediate(nesting) % 32;
    const outerFrame = cpu.register(EBP).read();
    const frame = cpu.materialize(sub(cpu.register(ESP).read(), size));
    cpu.storeStack(size, frame, outerFrame);
    for (let i = 1; i <= level; i++)
      cpu.storeStack(size, sub(frame, size * i), i < level ? cpu.loadStack(size, sub(outerFrame, size * i)) : frame);
    cpu.register(EBP, size).write(frame);
    cpu.stackPointer.write(sub(frame, size * level + immediate(localBytes)));
  },

  leave(cpu) {
    const size = cpu.instruction.operandSize;
    const frame = cpu.register(EBP).read();
    cpu.register(EBP, size).write(cpu.loadStack(size, frame));
    cpu.stackPointer.write(add(frame, size));
  },
} satisfies Record<string, Semantics>;
