import type { Disk, Fetch } from '../fs/disk.js';
import { HEAD_BYTES, MAX_IMAGE_BYTES } from '../fs/format.js';
import { eachPointer } from '../fs/inode.js';
import { mount, type Mounted } from '../fs/mount.js';
import type { TargetName } from '../targets/index.js';
import { printable } from '../text.js';
import { FileMirror, writeChunks } from './file-mirror.js';
import { replaceFile } from './files.js';
import { findClues, type LayoutOption } from './tree-headers.js';

/** The file of a file system. Of a large one, `bytes` holds only what has been fetched. */
export class ImageFile {
  readonly path: string;
  readonly label: string;
  readonly bytes: Uint8Array;
  readonly fetch?: Fetch;

  private constructor(private readonly mirror: FileMirror) {
    ({ path: this.path, bytes: this.bytes, fetch: this.fetch } = mirror);
    this.label = printable(this.path);
    this.fetch?.(0, HEAD_BYTES);
  }

  /** Has the image for as long as `work` takes. */
  static async use<T>(path: string, work: (image: ImageFile) => T | Promise<T>): Promise<T> {
    const mirror = await FileMirror.open(path, MAX_IMAGE_BYTES);
    try {
      return await work(new ImageFile(mirror));
    } finally {
      await mirror.close();
    }
  }

  async mount({ layout, target }: LayoutOption & { target?: TargetName }): Promise<Mounted> {
    return mount(this.bytes, this.label, { ...(await findClues(this.path, layout)), target, fetch: this.fetch });
  }

  /** Writes it by rename, unless `approve` throws just before. Free blocks that were never read become zeros. */
  save(disk: Disk, approve?: () => Promise<void>): Promise<void> {
    if (this.fetch) fetchAllInUse(disk);
    return replaceFile(this.path, async (file) => {
      await writeChunks(file, this.mirror.fetchedChunks(), this.bytes.length);
      await approve?.();
    });
  }
}

/** The bitmap may be wrong, so the inodes are asked too. Whatever follows the file system is kept. */
function fetchAllInUse(disk: Disk): void {
  disk.eachUsed(0, (block) => disk.offsetOf(block));
  eachPointer(disk, ({ block }) => disk.offsetOf(block));
  disk.fetch?.(disk.layout.blocks * disk.blockBytes, disk.bytes.length);
}
