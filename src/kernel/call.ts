import type { ByteString } from '../bytes.js';
import type { Place } from '../fs/file-system.js';
import type { OpenFile } from './open-file.js';
import type { Process } from './process.js';
import type { System } from './system.js';
import type { Result } from './waiting.js';

/** A system call throws this for an argument that the kernel cannot accept. The call then returns -1. */
export const BAD_ARGUMENT = Symbol('bad argument');

export function required<T>(value: T | undefined): T {
  if (value === undefined) throw BAD_ARGUMENT;
  return value;
}

export type Syscall = (call: Call) => Result;

/** A system call in progress, and its arguments by position. */
export class Call {
  constructor(
    readonly system: System,
    readonly process: Process,
  ) {}

  int(index: number): number {
    return required(this.system.cpu.intArgument(index, this.process.memory.readWord));
  }

  address(index: number): number {
    return required(this.system.cpu.addressArgument(index, this.process.memory.readWord));
  }

  /**
   * Returns the address of a buffer. A kernel that checks buffers first refuses one that does not lie inside the
   * process.
   */
  buffer(index: number, length: number): number {
    const address = this.address(index);
    const { size } = this.process.memory;
    const { checksBuffers, bufferMargin } = this.system.target.kernel;
    if (checksBuffers === 'first' && (length < 0 || address >= size || address + length + bufferMargin > size))
      throw BAD_ARGUMENT;
    return address;
  }

  /** Copies as much as it can to the process, and returns how much that was. */
  copyOut(address: number, bytes: Uint8Array): number {
    const { memory } = this.process;
    const count = memory.reach(address, bytes.length, 'write');
    memory.write(address, count === bytes.length ? bytes : bytes.subarray(0, count));
    return count;
  }

  /** Copies bytes from the process, and stops at the first that cannot be read. */
  copyIn(address: number, length: number): Uint8Array {
    const { memory } = this.process;
    return memory.read(address, memory.reach(address, length, 'read'));
  }

  path(index: number): ByteString {
    return required(this.process.memory.readString(this.address(index), this.system.target.limits.pathBytes));
  }

  file(index: number): OpenFile {
    return required(this.process.files[this.int(index)]);
  }

  /** Resolves a path argument to its parent directory and last name. */
  place(index: number): Place {
    return required(this.system.fs.placeOf(this.path(index), this.process.cwd));
  }
}
