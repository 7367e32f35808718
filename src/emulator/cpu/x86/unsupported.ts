// Names for the instructions that this CPU does not have.
import { hexBytes } from '../../../text.js';
import type { X86Instruction } from './decode.js';

const UD2 = 0x0f0b;

// prettier-ignore
const OTHERS: Record<number, string | undefined> = {
  0x27: 'daa', 0x2f: 'das', 0x37: 'aaa', 0x3f: 'aas', 0xd4: 'aam', 0xd5: 'aad', 0x62: 'bound', 0xce: 'into', 0xcf: 'iret',
  0x8e: 'mov to a segment register', 0x9a: 'far call', 0xea: 'far jmp', 0xca: 'far ret', 0xcb: 'far ret',
  0x64: 'with an fs prefix', 0x65: 'with a gs prefix (thread-local data, or a stack protector)', 0x67: 'with a 16-bit address',
  0x0f05: 'syscall', 0x0f31: 'rdtsc', 0x0f34: 'sysenter', 0x0fa2: 'cpuid',
};

// prettier-ignore
const VECTOR_RANGES = [[0xc4, 0xc5], [0x0f10, 0x0f17], [0x0f28, 0x0f2f], [0x0f38, 0x0f3a], [0x0f50, 0x0f7f], [0x0fae, 0x0fae], [0x0fc2, 0x0fc6], [0x0fd0, 0x0ffe]];

export const isMeantToFault = (instruction: Pick<X86Instruction, 'opcode'> | undefined): boolean =>
  instruction?.opcode === UD2;

export function describeUnsupported(instruction: X86Instruction | undefined, bytes: Uint8Array): string {
  const { opcode = 0, length = 1 } = instruction ?? {};
  const encoding = hexBytes(bytes.subarray(0, length));
  if (isMeantToFault(instruction))
    return 'ud2, which compilers emit for __builtin_trap and for code that must not be reached';
  if (VECTOR_RANGES.some(([first, last]) => opcode >= first && opcode <= last)) {
    return `a floating point or vector instruction (SSE, MMX or AVX: ${encoding}), and the built-in CPU has only integers and the x87`;
  }
  const name = OTHERS[opcode];
  return name
    ? `the instruction ${name}, which the built-in CPU does not have`
    : `bytes that are not an instruction of the built-in CPU (${encoding})`;
}
