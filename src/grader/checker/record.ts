// Gathers what a checker is told about a run. The thread that ran the guest does this, and sends it on as plain data.
import { hostText } from '../../bytes.js';
import { FailureError, InputError } from '../../errors.js';
import { entriesOf, isDotName, namedInode } from '../../fs/directory.js';
import type { FileSystem } from '../../fs/file-system.js';
import type { Inode } from '../../fs/inode.js';
import type { SyscallEvent } from '../../introspect/observers.js';

/** The argument of a checker. */
export interface CheckerInput {
  /** What the commands printed, without prompts or echo. */
  readonly output: string;
  /** How the last command ended. It is undefined if that command started no program. */
  readonly status?: number | 'killed';
  /** The text of each file on the disk after the test, by its path without a leading slash. */
  readonly files: Readonly<Record<string, string>>;
  /** The same files as bytes. */
  readonly bytes: Readonly<Record<string, Uint8Array>>;
  /** The first system calls of programs other than init and sh, in the order in which they returned. */
  readonly syscalls: readonly SyscallEvent[];
  /** How often those programs made each system call, by its name, over the whole run. */
  readonly counts: Readonly<Record<string, number>>;
}

/** What a checker returns. */
export interface CheckerResult {
  /** The share of the test's points, from 0 to 1. */
  readonly score: number;
  readonly message?: string;
}

/** The checker's process decodes the files, and only those that the checker reads. */
export type RunRecord = Omit<CheckerInput, 'files'>;

const MAX_CALLS = 200_000;
const MAX_FILE_BYTES = 128 * 2 ** 20;
const MAX_FOLDER_DEPTH = 64;

export class CallHistory {
  readonly syscalls: SyscallEvent[] = [];
  readonly counts: Record<string, number> = Object.create(null);

  add(call: SyscallEvent): void {
    const name = call.name ?? String(call.number);
    this.counts[name] = (this.counts[name] ?? 0) + 1;
    if (this.syscalls.length < MAX_CALLS) this.syscalls.push(call);
  }
}

/** Reads the files of a disk that a student's kernel wrote. Whatever is too damaged to read is left out. */
export function filesOn(readDisk: () => FileSystem): Record<string, Uint8Array> {
  const files: [string, Uint8Array][] = [];
  const [contents, folders] = [new Map<number, Uint8Array>(), new Set<number>()];
  let room = MAX_FILE_BYTES;
  function visit(inode: Inode, names: string[]): void {
    if (!inode.isDirectory) {
      if (!contents.has(inode.number) && (room -= inode.size) >= 0) contents.set(inode.number, inode.read());
      const bytes = contents.get(inode.number);
      if (bytes) files.push([names.join('/'), bytes]);
    } else if (!folders.has(inode.number) && names.length < MAX_FOLDER_DEPTH) {
      folders.add(inode.number);
      for (const { name, number } of entriesOf(inode))
        if (!isDotName(name)) unlessDamaged(() => visit(namedInode(inode.disk, number), [...names, hostText(name)]));
    }
  }
  unlessDamaged(() => visit(readDisk().root, []));
  return Object.fromEntries(files);
}

function unlessDamaged(read: () => void): void {
  try {
    read();
  } catch (error) {
    if (!(error instanceof InputError || error instanceof FailureError)) throw error;
  }
}
