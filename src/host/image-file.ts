import { readSync } from 'node:fs';
import { open } from 'node:fs/promises';
import type { Disk, Fetch } from '../fs/disk.js';
import { HEAD_BYTES, MAX_IMAGE_BYTES } from '../fs/format.js';
import { eachPointer } from '../fs/inode.js';
import { mount, type Mounted } from '../fs/mount.js';
import type { TargetName } from '../targets/index.js';
import { printable } from '../text.js';
import { fileError, reading, readInput, replaceFile, sizeOfFile } from './files.js';
import { CHUNK_BYTES, MAX_EAGER_BYTES, writeChunks } from './private-disk.js';
import { findClues, type LayoutOption } from './tree-headers.js';

/** An image as one array of bytes. Of a large one, only the parts that are fetched are read or take memory. */
export class ImageFile {
  readonly label: string;
  readonly fetch?: Fetch;
  /** For each chunk, whether `bytes` holds it. */
  private readonly isRead: Uint8Array;

  private constructor(
    readonly path: string,
    readonly bytes: Uint8Array,
    descriptor?: number,
  ) {
    this.label = printable(path);
    this.isRead = new Uint8Array(Math.ceil(bytes.length / CHUNK_BYTES)).fill(Number(descriptor === undefined));
    if (descriptor === undefined) return;
    this.fetch = (start, end) => {
      for (let chunk = Math.floor(start / CHUNK_BYTES); chunk * CHUNK_BYTES < end; chunk++)
        if (this.isRead[chunk] === 0) this.read(descriptor, chunk);
    };
    this.fetch(0, HEAD_BYTES);
  }

  /** Has the image for as long as `work` takes. */
  static async use<T>(path: string, work: (image: ImageFile) => T | Promise<T>): Promise<T> {
    const size = await sizeOfFile(path);
    if (size <= MAX_EAGER_BYTES || size > MAX_IMAGE_BYTES)
      return work(new ImageFile(path, await readInput(path, MAX_IMAGE_BYTES)));
    const file = await reading(path, open(path));
    try {
      return await work(new ImageFile(path, new Uint8Array(size), file.fd));
    } finally {
      await file.close();
    }
  }

  async mount({ layout, target }: LayoutOption & { target?: TargetName }): Promise<Mounted> {
    return mount(this.bytes, this.label, { ...(await findClues(this.path, layout)), target, fetch: this.fetch });
  }

  /** Writes it by rename, unless `approve` throws just before. Free blocks that were never read become zeros. */
  save(disk: Disk, approve?: () => Promise<void>): Promise<void> {
    if (this.fetch) fetchAllInUse(disk);
    return replaceFile(this.path, async (file) => {
      const chunks = [...this.isRead.keys()].filter((chunk) => this.isRead[chunk]);
      await writeChunks(
        file,
        chunks.map((chunk) => [chunk * CHUNK_BYTES, this.chunk(chunk)]),
        this.bytes.length,
      );
      await approve?.();
    });
  }

  private chunk(index: number): Uint8Array {
    return this.bytes.subarray(index * CHUNK_BYTES, (index + 1) * CHUNK_BYTES);
  }

  private read(descriptor: number, index: number): void {
    try {
      readSync(descriptor, this.chunk(index), { position: index * CHUNK_BYTES });
    } catch (error) {
      throw fileError('read', this.path, error);
    }
    this.isRead[index] = 1;
  }
}

/** The bitmap may be wrong, so the inodes are asked too. Whatever follows the file system is kept. */
function fetchAllInUse(disk: Disk): void {
  disk.eachUsed(0, (block) => disk.offsetOf(block));
  eachPointer(disk, ({ block }) => disk.offsetOf(block));
  disk.fetch?.(disk.layout.blocks * disk.blockBytes, disk.bytes.length);
}
