import type { DiskImage } from '../core/kernel-disk.js';
import { SECTOR_BYTES } from '../emulator/devices/drive.js';
import type { ImageBytes } from '../fs/lazy-copy.js';
import { printable } from '../text.js';
import { FileMirror, writeChunks } from './file-mirror.js';
import { replaceFile } from './files.js';
import { openImage } from './image-file.js';
import type { LockedFile } from './locked-file.js';

/** One boot's view of an image file. The file is read as it is needed, and is never written in place. */
export class PrivateDisk implements DiskImage {
  readonly path: string;
  readonly label: string;
  readonly byteLength: number;
  /** The size of the file, which may end inside the last sector. The rest of that sector reads as zeros. */
  readonly fileBytes: number;
  /** Whether the disk is still an unmodified view of a file that is read on demand. */
  isUntouched: boolean;

  private constructor(
    private readonly mirror: FileMirror,
    private readonly locked?: LockedFile,
  ) {
    this.path = mirror.path;
    this.label = printable(mirror.path);
    this.byteLength = mirror.bytes.length;
    this.fileBytes = mirror.fileBytes;
    this.isUntouched = mirror.fetch !== undefined;
  }

  /** Opens an image. The caller must `close` the disk. With `willSave`, the file stays locked until then. */
  static async open(path: string, maxBytes: number, willSave = false): Promise<PrivateDisk> {
    const { mirror, locked } = await openImage(path, maxBytes, SECTOR_BYTES, willSave ? 'boot' : undefined);
    return new PrivateDisk(mirror, locked);
  }

  read(offset: number, into: Uint8Array): void {
    into.set(this.range(offset, into.length));
  }

  write(offset: number, bytes: Uint8Array): void {
    this.isUntouched = false;
    this.range(offset, bytes.length).set(bytes);
  }

  /** Returns the bytes in the form that `mount` needs in order to change the disk in place. */
  edit(): ImageBytes {
    this.isUntouched = false;
    return this.mirror;
  }

  /** Replaces the disk's contents with those of a file of the same size. */
  async copyFrom(path: string): Promise<void> {
    const other = await FileMirror.open(path, this.byteLength, SECTOR_BYTES);
    const own = this.mirror.allChunks();
    try {
      for (const [offset, chunk] of other.allChunks())
        if (Buffer.compare(own.next().value[1], chunk) !== 0) this.write(offset, chunk);
    } finally {
      await other.close();
    }
  }

  /**
   * Writes the disk to `path` atomically, as a sparse file. A kernel may keep data in any block, so every block is
   * read.
   */
  saveAs(path: string): Promise<void> {
    return replaceFile(path, (file) => writeChunks(file, this.mirror.allChunks(), this.byteLength));
  }

  /**
   * Replaces the image file. If another program has changed the file, this throws and keeps the disk under another
   * name.
   */
  save(): Promise<void> {
    return this.mirror.saveAndClose(this.locked);
  }

  close(): Promise<void> {
    this.locked?.release();
    return this.mirror.close();
  }

  private range(offset: number, length: number): Uint8Array {
    this.mirror.fetch?.(offset, offset + length);
    return this.mirror.bytes.subarray(offset, offset + length);
  }
}
