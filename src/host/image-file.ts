import { stat } from 'node:fs/promises';
import type { Fetch } from '../fs/disk.js';
import { HEAD_BYTES, MAX_IMAGE_BYTES } from '../fs/format.js';
import { mount, type Mounted, type MountOptions } from '../fs/mount.js';
import { printable } from '../text.js';
import { FileMirror } from './file-mirror.js';
import { reading } from './file-errors.js';
import { LockedFile } from './locked-file.js';
import { isMachine, type Writer } from './path-lock.js';
import { findHints, type LayoutOption } from './tree-headers.js';

/** A file system image on the host. For a large image, `bytes` holds only what has been fetched. */
export class ImageFile {
  readonly path: string;
  readonly label: string;
  readonly bytes: Uint8Array;
  readonly fetch?: Fetch;

  private constructor(
    private readonly mirror: FileMirror,
    private readonly locked?: LockedFile,
  ) {
    ({ path: this.path, bytes: this.bytes, fetch: this.fetch } = mirror);
    this.label = printable(this.path);
    this.fetch?.(0, HEAD_BYTES);
  }

  /** Opens the image, runs `work`, and closes the image. A `writer` holds its lock meanwhile, and may `save` it. */
  static async use<T>(path: string, work: (image: ImageFile) => T | Promise<T>, writer?: Writer): Promise<T> {
    const { mirror, locked } = await openImage(path, MAX_IMAGE_BYTES, 1, writer);
    try {
      return await work(new ImageFile(mirror, locked));
    } finally {
      locked?.release();
      await mirror.close();
    }
  }

  async mount({
    layout,
    target,
    willWrite,
  }: LayoutOption & Pick<MountOptions, 'target' | 'willWrite'>): Promise<Mounted> {
    const hints = await findHints(this.path, layout);
    return mount(this.bytes, this.label, { ...hints, target, willWrite, fetch: this.fetch });
  }

  /** Replaces the file with `bytes`. Every byte that was not changed there is kept, in use or not. */
  save(): Promise<void> {
    return this.mirror.saveAndClose(this.locked);
  }
}

/** Opens an image, and locks it if there is a `writer`. The caller must close the mirror and release the lock. */
export async function openImage(
  path: string,
  maxBytes: number,
  unit: number,
  writer?: Writer,
): Promise<{ mirror: FileMirror; locked?: LockedFile }> {
  if (!writer) return { mirror: await FileMirror.open(path, maxBytes, unit) };
  await reading(path, stat(path));
  const locked = await LockedFile.acquire(path, writer);
  try {
    // A machine's user must hear now that nothing can be saved, and not after the work is done.
    if (isMachine(writer)) locked.checkWritable();
    const mirror = await FileMirror.open(path, maxBytes, unit);
    // The guest's disk must stay whole even if another program overwrites the file.
    if (isMachine(writer)) await mirror.detach();
    return { mirror, locked };
  } catch (error) {
    locked.release();
    throw error;
  }
}
