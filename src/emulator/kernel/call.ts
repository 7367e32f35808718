import type { ByteString } from '../../bytes.js';
import type { Place } from '../../fs/file-system.js';
import type { OpenFile } from './open-file.js';
import type { Process } from './process.js';
import type { System } from './system.js';
import type { Result } from './waiting.js';

/** Thrown for an argument that the kernel cannot accept. The call then returns -1. */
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
    return required(this.system.cpu.syscallArgument(index, this.process.memory.readWord));
  }

  /** The address of a buffer that lies inside the process. */
  buffer(index: number, length: number): number {
    const address = this.int(index) >>> 0;
    const { size } = this.process.memory;
    if (length < 0 || address >= size || address + length + this.system.target.kernel.bufferMargin > size)
      throw BAD_ARGUMENT;
    return address;
  }

  string(index: number): ByteString {
    return required(this.process.memory.readString(this.int(index) >>> 0));
  }

  file(index: number): OpenFile {
    return required(this.process.files[this.int(index)]);
  }

  /** A path, as the directory that holds its last name. */
  place(index: number): Place {
    return required(this.system.fs.placeOf(this.string(index), this.process.cwd));
  }
}
