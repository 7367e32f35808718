// Instructions that load a segment register. Each reads its operands, and leaves the descriptor to the host.
import { add, and, type I32, or } from '../../wasm/values.js';
import { type Cpu, immediate, type Meaning, type Operand } from '../emitter.js';
import { CS, DS, ES, ESP, FS, GS, NO_REGISTER, SS, TrapCause } from '../state.js';

const indexOf = ({ form }: Operand): number => ('index' in form ? form.index : NO_REGISTER);

/** `target` is a general register, which gets `value` if the load succeeds. */
function loadSegmentAnd(cpu: Cpu, segment: number, selector: I32, target: Operand, value: I32): void {
  const index = indexOf(target);
  const whole = target.size === 4 ? value : or(and(cpu.register(index).read(), ~0xffff), and(value, 0xffff));
  cpu.callHost(TrapCause.loadSegment, segment, selector, index, whole);
}

/** The offset and the selector, from two immediates or from memory. */
const farPointer = (cpu: Cpu, first: Operand, second?: Operand): I32[] => [
  first.read(),
  (second ?? cpu.beside(first, first.size, 2)).read(),
];

const loadingPointer =
  (segment: number): Meaning =>
  (cpu, target, source) => {
    const [offset, selector] = farPointer(cpu, source);
    loadSegmentAnd(cpu, segment, selector, target, offset);
  };

const transferring =
  (cause: number): Meaning =>
  (cpu, first, second) => {
    const [offset, selector] = farPointer(cpu, first, second);
    cpu.callHost(cause, selector, offset, cpu.instruction.operandSize);
  };

export const SEGMENT_LOADS = {
  loadseg: (cpu, target, source) =>
    indexOf(target) === CS
      ? cpu.trap(TrapCause.invalid)
      : cpu.callHost(TrapCause.loadSegment, indexOf(target), source.read(), NO_REGISTER),

  popseg(cpu, target) {
    const [selector] = cpu.peek(2);
    const above = add(cpu.register(ESP).read(), cpu.instruction.operandSize);
    loadSegmentAnd(cpu, indexOf(target), selector, cpu.stackPointer, above);
  },

  les: loadingPointer(ES),
  lss: loadingPointer(SS),
  lds: loadingPointer(DS),
  lfs: loadingPointer(FS),
  lgs: loadingPointer(GS),

  ljmp: transferring(TrapCause.farJump),
  lcall: transferring(TrapCause.farCall),
  lret: (cpu, argumentBytes?: Operand) =>
    cpu.callHost(TrapCause.farReturn, cpu.instruction.operandSize, argumentBytes ? immediate(argumentBytes) : 0),
  iret: (cpu) => cpu.callHost(TrapCause.interruptReturn, cpu.instruction.operandSize),
} satisfies Record<string, Meaning>;
