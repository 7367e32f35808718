import { once } from 'node:events';
import { closeSync, constants, fstatSync, openSync, writeSync } from 'node:fs';
import { createServer, type Server } from 'node:net';
import { roundUp } from '../bytes.js';
import { type Drive, SECTOR_BYTES } from '../emulator/machines/board.js';
import { InputError } from '../errors.js';
import { fileError, readAt } from '../host/files.js';
import { printable } from '../text.js';

/** Where a name that only one process can listen on has no file, which a killed process would leave behind. */
const SOCKET_PREFIX = { linux: '\0', android: '\0', win32: '\\\\.\\pipe\\' }[process.platform as string];
/** macOS and the BSDs lock a file as they open it. Node does not name the flag. */
const O_EXLOCK = 0x20;

/** An image file that has each write before the guest hears that it is done. Its lock ends with the process. */
export class SharedDisk implements Drive {
  readonly byteLength: number;
  private lock?: Server;

  private constructor(
    private readonly path: string,
    private readonly file: number,
  ) {
    this.byteLength = roundUp(fstatSync(file).size, SECTOR_BYTES);
  }

  /** The caller must `close` it. */
  static async open(path: string): Promise<SharedDisk> {
    let disk: SharedDisk | undefined;
    try {
      const flags = constants.O_RDWR | (SOCKET_PREFIX ? 0 : O_EXLOCK | constants.O_NONBLOCK);
      disk = new SharedDisk(path, openSync(path, flags));
      const stats = fstatSync(disk.file, { bigint: true });
      if (!stats.isFile()) throw new Error('it is not a plain file');
      if (SOCKET_PREFIX) {
        disk.lock = createServer((socket) => socket.destroy());
        await once(disk.lock.listen(`${SOCKET_PREFIX}xv6-disk-${stats.dev}-${stats.ino}`), 'listening');
      }
      return disk;
    } catch (error) {
      disk?.close();
      if (!['EADDRINUSE', 'EAGAIN'].includes((error as NodeJS.ErrnoException).code ?? ''))
        throw fileError('open', path, error);
      throw new InputError(
        `${printable(path)} is locked: a machine is already writing to it`,
        'Quit that one with Ctrl-A x, or add -snapshot.',
      );
    }
  }

  read(offset: number, into: Uint8Array): void {
    try {
      readAt(this.file, into, offset);
    } catch (error) {
      throw fileError('read', this.path, error);
    }
  }

  write(offset: number, bytes: Uint8Array): void {
    try {
      for (let done = 0; done < bytes.length;)
        done += writeSync(this.file, bytes, done, bytes.length - done, offset + done);
    } catch (error) {
      throw fileError('write', this.path, error);
    }
  }

  close(): void {
    this.lock?.close();
    closeSync(this.file);
  }
}
