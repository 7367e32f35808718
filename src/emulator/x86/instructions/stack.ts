import { add, sub } from '../../wasm/values.js';
import { immediate, type Meaning } from '../emitter.js';
import { EBP, ESP, GENERAL } from '../state.js';

export const STACK = {
  push: (cpu, source) => cpu.push(source.size, source.read()),

  pop(cpu, target) {
    const { size, form } = target;
    const [value] = cpu.peek(size);
    // An address based on esp is computed as if the value had already been popped.
    if (form.kind === 'memory')
      cpu.block.memory.store(size, add(cpu.addressOf(target), form.address.base === ESP ? size : 0), value);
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
    const level = immediate(nesting) % 32;
    const outerFrame = cpu.register(EBP).read();
    const frame = cpu.hold(sub(cpu.register(ESP).read(), 4));
    const { memory } = cpu.block;
    memory.store(4, frame, outerFrame);
    for (let i = 1; i <= level; i++)
      memory.store(4, sub(frame, 4 * i), i < level ? memory.load(4, sub(outerFrame, 4 * i)) : frame);
    cpu.register(EBP).write(frame);
    cpu.register(ESP).write(sub(frame, 4 * level + immediate(localBytes)));
  },

  leave(cpu) {
    const frame = cpu.register(EBP).read();
    cpu.register(EBP).write(cpu.block.memory.load(4, frame));
    cpu.register(ESP).write(add(frame, 4));
  },
} satisfies Record<string, Meaning>;
