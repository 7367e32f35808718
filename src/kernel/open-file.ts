import type { FileSystem } from '../fs/file-system.js';
import { InodeType } from '../fs/format.js';
import type { Inode } from '../fs/inode.js';
import type { Console } from './console.js';
import { FAILED, type Result } from './waiting.js';

/** Copies what was read into the reader's buffer, and returns how much of it the buffer could take. */
export type Deliver = (bytes: Uint8Array) => number;

/**
 * The object behind a descriptor: a file, a device or one end of a pipe. If a method is missing, that system call
 * fails.
 */
export interface Stream {
  readonly inode?: Inode;
  read?(length: number, deliver: Deliver): Result;
  /** There are fewer `bytes` than `asked` if the rest of the writer's buffer cannot be read. */
  write?(bytes: Uint8Array, asked: number): Result;
  close(): void;
}

/** An entry in the system's table of open files. fork and dup share it, and so its offset. */
export interface OpenFile {
  readonly stream: Stream;
  references: number;
}

export const CONSOLE_MAJOR = 1;

export interface InodeServices {
  readonly fs: FileSystem;
  readonly console: Console;
  /** The most bytes that one transaction writes, as in `Target.kernel`. */
  readonly transactionBytes: number;
  reportFullDisk(): void;
}

export function openInode(services: InodeServices, inode: Inode, readable: boolean, writable: boolean): Stream {
  const { fs, console } = services;
  const device = inode.major === CONSOLE_MAJOR ? console.stream : {};
  const { read, write }: Pick<Stream, 'read' | 'write'> =
    inode.type === InodeType.device ? device : contentsOf(services, inode);
  fs.hold(inode);
  return {
    inode,
    read: readable ? read : undefined,
    write: writable ? write : undefined,
    close: () => fs.release(inode),
  };
}

function contentsOf({ transactionBytes, reportFullDisk }: InodeServices, inode: Inode): Pick<Stream, 'read' | 'write'> {
  let offset = 0;
  return {
    read(length, deliver) {
      const bytes = inode.read(offset, length);
      if (deliver(bytes) < bytes.length) return FAILED;
      offset += bytes.length;
      return bytes.length;
    },
    write(bytes, asked) {
      // The file was truncated under this descriptor.
      if (offset > inode.size && asked !== 0) return FAILED;
      const room = inode.disk.maxFileBytes - offset;
      const fitting = bytes.length <= room ? bytes.length : room - (room % (transactionBytes || 1));
      const written = inode.write(offset, bytes.subarray(0, fitting));
      offset += written;
      if (written < fitting) reportFullDisk();
      return written < fitting || (written !== asked && transactionBytes > 0) ? FAILED : written;
    },
  };
}
