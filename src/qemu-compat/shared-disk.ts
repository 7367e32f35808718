import { closeSync, constants, fstatSync, fsyncSync, openSync, statSync, writeSync } from 'node:fs';
import { roundUp } from '../bytes.js';
import { type Drive, SECTOR_BYTES } from '../emulator/devices/drive.js';
import { InputError } from '../errors.js';
import { attempt, errorCode, fileError } from '../host/file-errors.js';
import { type Chunk, CHUNK_BYTES, writeChunks } from '../host/file-mirror.js';
import { readAt } from '../host/files.js';
import { LOCKING_OPEN_FLAGS, lockInode } from '../host/inode-lock.js';
import { LockedFile } from '../host/locked-file.js';
import { lockedError } from '../host/path-lock.js';
import { printable } from '../text.js';

/**
 * A disk that writes through to its image file before the guest sees a write complete. Programs such as a tree's mkfs
 * ignore the lock, so the disk keeps a checksum of each sector that the guest has seen, and stops writing once the file
 * differs.
 */
export class SharedDisk implements Drive {
  readonly byteLength: number;
  /** The checksum of each sector that the guest has read or written, and 0 for the others. */
  private readonly checksums: Int32Array;
  /** The file's modification time after our last write. */
  private modifiedAt: number;
  private isOverwritten = false;
  private hasWritten = false;

  private constructor(
    private readonly path: string,
    private readonly file: number,
    private readonly locked: LockedFile,
    private readonly unlockInode: () => void,
  ) {
    const { size, mtimeMs } = fstatSync(file);
    this.byteLength = roundUp(size, SECTOR_BYTES);
    this.checksums = new Int32Array(this.byteLength / SECTOR_BYTES);
    this.modifiedAt = mtimeMs;
  }

  /** Opens and locks the image. The caller must `close` the disk. */
  static async open(path: string): Promise<SharedDisk> {
    let [locked, file]: [LockedFile?, number?] = [];
    try {
      if (!statSync(path).isFile()) throw new Error('it is not a plain file');
      locked = await LockedFile.acquire(path, 'qemu');
      file = openSync(path, constants.O_RDWR | LOCKING_OPEN_FLAGS);
      return new SharedDisk(path, file, locked, await lockInode(fstatSync(file, { bigint: true })));
    } catch (error) {
      if (file !== undefined) closeSync(file);
      locked?.release();
      const isTaken = ['EADDRINUSE', 'EAGAIN'].includes(errorCode(error));
      throw isTaken ? lockedError(path, 'qemu') : fileError('open', path, error);
    }
  }

  read(offset: number, into: Uint8Array): void {
    try {
      readAt(this.file, into, offset);
    } catch (error) {
      throw fileError('read', this.path, error);
    }
    this.remember(offset, into, true);
  }

  write(offset: number, bytes: Uint8Array): void {
    try {
      if (fstatSync(this.file).mtimeMs !== this.modifiedAt) this.compareKnownSectors();
      if (this.isOverwritten) throw this.overwrittenError();
      for (let done = 0; done < bytes.length;)
        done += writeSync(this.file, bytes, done, bytes.length - done, offset + done);
      this.modifiedAt = fstatSync(this.file).mtimeMs;
    } catch (error) {
      throw fileError('write', this.path, error);
    }
    this.hasWritten = true;
    this.remember(offset, bytes, false);
  }

  /** Closes the disk, and throws unless the file at the path holds everything that the guest wrote. */
  async close(): Promise<void> {
    try {
      if (this.hasWritten) fsyncSync(this.file);
      const [own, named] = [fstatSync(this.file), attempt(() => statSync(this.path))];
      if (own.dev !== named?.dev || own.ino !== named.ino) throw await this.rescue();
      this.compareKnownSectors();
      if (this.isOverwritten) throw this.overwrittenError();
    } catch (error) {
      throw fileError('write', this.path, error);
    } finally {
      this.unlockInode();
      closeSync(this.file);
      this.locked.release();
    }
  }

  /**
   * Copies out a disk whose file was unlinked or replaced, and so would vanish on closing. Returns the error to report.
   */
  private async rescue(): Promise<Error> {
    const reason = `${printable(this.path)} was replaced or removed by another program while the machine ran`;
    if (!this.hasWritten) return new InputError(reason, 'The guest had written nothing. Start the machine again.');
    return this.locked.rescue((copy) => writeChunks(copy, this.chunks(), this.byteLength), reason);
  }

  private *chunks(): Generator<Chunk> {
    const buffer = new Uint8Array(CHUNK_BYTES);
    for (let offset = 0; offset < this.byteLength; offset += CHUNK_BYTES) {
      readAt(this.file, buffer, offset);
      yield [offset, buffer];
    }
  }

  private overwrittenError(): InputError {
    return new InputError(
      `${printable(this.path)} was overwritten by another program while the machine ran, so the guest's writes may be lost`,
      'Check it with xv6 fs check. Quit the machine before you make its disk again.',
    );
  }

  private compareKnownSectors(): void {
    const buffer = new Uint8Array(CHUNK_BYTES);
    for (let sector = 0; sector < this.checksums.length && !this.isOverwritten;) {
      let count = 0;
      while (count * SECTOR_BYTES < CHUNK_BYTES && this.checksums[sector + count]) count++;
      if (count > 0) this.read(sector * SECTOR_BYTES, buffer.subarray(0, count * SECTOR_BYTES));
      sector += Math.max(count, 1);
    }
  }

  /**
   * Records the checksums of a transfer, which starts at a sector boundary. A partly transferred sector becomes
   * unknown.
   */
  private remember(offset: number, bytes: Uint8Array, mustAgree: boolean): void {
    for (let at = 0; at < bytes.length; at += SECTOR_BYTES) {
      const sector = (offset + at) / SECTOR_BYTES;
      const [known, found] = [this.checksums[sector], at + SECTOR_BYTES > bytes.length ? 0 : checksum(bytes, at)];
      if (mustAgree && known && found && known !== found) this.isOverwritten = true;
      this.checksums[sector] = found;
    }
  }
}

/** Returns the FNV-1a hash of the sector at `start`, and never 0. */
function checksum(bytes: Uint8Array, start: number): number {
  let hash = 0x811c9dc5;
  for (let at = start; at < start + SECTOR_BYTES; at++) hash = Math.imul(hash ^ bytes[at], 0x01000193);
  return hash || 1;
}
