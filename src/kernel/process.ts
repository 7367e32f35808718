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
  /** The ELF file that it runs, for its symbols. */
  program: Uint8Array = new Uint8Array();
  parent?: Process;
  /** Once set, it runs no more user code. */
  ending?: 'exited' | 'killed' | 'faulted';
  /** What it gave to exit. That of a process that was killed is -1. */
  status = -1;
  /** Its registers, while another process has the CPU. */
  context: Int32Array = new Int32Array();
  /** The system call that it is in the middle of. */
  blocked?: Blocked;
  /** Tells of its latest system call, if calls are observed. */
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
