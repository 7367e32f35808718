import { decode } from '../emulator/cpu/x86/decode.js';
import { DIVIDE_ERROR, IDT_BIT, PageFaultBit, Vector } from '../emulator/cpu/x86/exceptions.js';
import { X86 } from '../emulator/cpu/x86/isa.js';
import { x86Frame } from '../emulator/cpu/x86/probe.js';
import {
  CS,
  DS,
  EAX,
  ES,
  ESP,
  FPU,
  GENERAL,
  RESULT,
  SELECTORS,
  SS,
  STATE_END,
  TrapCause,
} from '../emulator/cpu/x86/state.js';
import { describeUnsupported } from '../emulator/cpu/x86/unsupported.js';
import { describeFpuError, INITIAL_CONTROL } from '../emulator/cpu/x86/x87/words.js';
import { type Exit, Jit } from '../emulator/jit/jit.js';
import { CONTEXT, PC } from '../emulator/memory/layout.js';
import type { Global } from '../emulator/wasm/values.js';
import type { MemoryImage } from '../exec/image.js';
import { FAKE_RETURN_ADDRESS } from '../exec/stack.js';
import type { Target } from '../targets/index.js';
import type { Fault, ReadWord, UserCpu } from './user-cpu.js';

const fault = (vector: number, error: number, description?: string, address = 0): Fault => ({
  report: { vector, error, address: address.toString(16) },
  description,
});

export class X86UserCpu implements UserCpu {
  readonly jit: Jit;
  readonly frameIn = x86Frame;
  readonly fakeReturnAddress = BigInt(FAKE_RETURN_ADDRESS);

  constructor(
    private readonly target: Target,
    ramBytes: number,
  ) {
    this.jit = new Jit(X86, ramBytes);
  }

  freshContext({ entry, sp }: MemoryImage): Int32Array {
    const context = new Int32Array((STATE_END - CONTEXT) / 4);
    const set = ({ address }: Pick<Global, 'address'>, value: number): void =>
      void (context[(address - CONTEXT) / 4] = value);
    set(PC, entry);
    set(GENERAL[ESP], sp);
    set(RESULT, 1); // This leaves every status flag clear.
    set(FPU.control, INITIAL_CONTROL);
    const { code = 0, data = 0 } = this.target.kernel.userSelectors ?? {};
    set(SELECTORS[CS], code);
    for (const segment of [DS, ES, SS]) set(SELECTORS[segment], data);
    return context;
  }

  saveContext(): Int32Array {
    return this.jit.words.slice(CONTEXT / 4, STATE_END / 4);
  }

  loadContext(context: Int32Array): void {
    this.jit.words.set(context, CONTEXT / 4);
  }

  pcIn(context: Int32Array): bigint {
    return BigInt(context[(PC.address - CONTEXT) / 4] >>> 0);
  }

  canResumeAfter(exit: Exit): boolean {
    return exit.kind === 'budget';
  }

  takeSyscall(exit: Exit): number | undefined {
    const { jit } = this;
    if (exit.kind !== 'trap' || (exit.code & 0xffff) - TrapCause.interrupt !== this.target.architecture.syscallVector)
      return undefined;
    jit.set(PC, jit.get(PC) + (exit.code >> 16));
    return jit.get(GENERAL[EAX]) | 0;
  }

  intArgument(index: number, readWord: ReadWord): number | undefined {
    const word = this.addressArgument(index, readWord);
    return word && word | 0;
  }

  addressArgument(index: number, readWord: ReadWord): number | undefined {
    return readWord((this.jit.get(GENERAL[ESP]) + 4 + 4 * index) >>> 0);
  }

  get syscallResult(): number {
    return this.jit.get(GENERAL[EAX]) | 0;
  }

  set syscallResult(value: number) {
    this.jit.set(GENERAL[EAX], value);
  }

  faultAddress({ address }: Extract<Exit, { kind: 'fault' }>): bigint {
    return BigInt(address);
  }

  describeFault(exit: Exit, isMapped: (address: number) => boolean): Fault {
    if (exit.kind === 'trap') return this.describeTrap(exit.code & 0xffff);
    if (exit.kind !== 'fault' || this.target.memory.model === 'segment') return fault(Vector.generalProtection, 0);
    const { present, write, user } = PageFaultBit;
    const error = user | (isMapped(exit.address) ? present : 0) | (exit.access === 'write' ? write : 0);
    return fault(Vector.pageFault, error, undefined, exit.address);
  }

  private describeTrap(cause: number): Fault {
    const pc = this.jit.get(PC);
    const bytes = this.jit.fetch(pc);
    const instruction = decode(bytes, 0, pc);
    switch (cause) {
      case TrapCause.divide:
        return fault(Vector.divide, 0, DIVIDE_ERROR);
      case TrapCause.fpuError:
        return fault(Vector.fpuError, 0, describeFpuError(this.jit.get(FPU.status) & ~this.jit.get(FPU.control)));
      case TrapCause.invalid:
        return fault(Vector.invalidOpcode, 0, `it ran ${describeUnsupported(instruction, bytes)}`);
      case TrapCause.privileged: {
        const name = instruction?.mnemonic === 'movcr' ? 'mov with a control register' : instruction?.mnemonic;
        return fault(Vector.generalProtection, 0, `it ran the instruction ${name}, which only the kernel may use`);
      }
      default: {
        const vector = cause - TrapCause.interrupt;
        const description = `it ran int $${vector}, and programs may use only int $${this.target.architecture.syscallVector}`;
        return fault(Vector.generalProtection, (vector << 3) | IDT_BIT, description);
      }
    }
  }
}
