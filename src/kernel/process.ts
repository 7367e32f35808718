import type { ByteString } from '../bytes.js';
import type { Inode } from '../fs/inode.js';
import type { ReadMemory } from '../emulator/cpu/thread.js';
import { shown } from '../text.js';
import type { AddressSpace } from './address-space.js';
import type { OpenFile } from './open-file.js';
import { type Blocked, Channel } from './waiting.js';

/** Tells the observers that a system call has returned. `read` reads the caller's memory. */
export type CallReport = (result: number, read: ReadMemory) => void;

export class Process {
  state: 'runnable' | 'sleeping' | 'zombie' = 'runnable';
  name: ByteString = 'initcode';
  /** The ELF file that the process runs, for its symbols. */
  program: Uint8Array = new Uint8Array();
  parent?: Process;
  /** Why the process is ending. Once this is set, the process runs no more user code. */
  ending?: 'exited' | 'killed' | 'faulted';
  /** The status that the process gave to exit, or -1 if it was killed. */
  status = -1;
  /** The process's registers, while another process has the CPU. */
  context: Int32Array = new Int32Array();
  /** The system call in which the process is blocked. */
  blocked?: Blocked;
  /** Reports the result of the process's latest system call, if calls are observed. */
  observed?: CallReport;
  readonly files: (OpenFile | undefined)[] = [];
  readonly childExited = new Channel('waits for a child');

  constructor(
    readonly pid: number,
    public memory: AddressSpace,
    public cwd: Inode,
  ) {}

  get label(): string {
    return `pid ${this.pid} (${shown(this.name)})`;
  }
}
