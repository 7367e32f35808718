import { type ByteString, roundUp } from '../../bytes.js';
import { addEntry, lookUp, namesIn, writeEntry } from '../directory.js';
import type { Disk } from '../disk.js';
import { FileSystem } from '../file-system.js';
import { entryBytes, InodeType } from '../format.js';
import type { Inode } from '../inode.js';
import { freshName } from './entries.js';
import { noRoom } from './problems.js';

/** The directory's name, as in OSTEP's project. Further directories get a number after it. */
const NAME = 'lost_found';

/** Gives names to inodes that have none. Link counts and ".." are left to later steps. */
export class LostFound {
  private readonly fs: FileSystem;
  private opened = 0;
  private current?: { directory: Inode; names: Set<ByteString> };

  constructor(disk: Disk) {
    this.fs = new FileSystem(disk);
  }

  adopt(inode: Inode): void {
    const { root, disk } = this.fs;
    if (!this.current || this.current.directory.size === disk.maxFileBytes) {
      const directory = this.openNext() ?? root;
      this.current = { directory, names: new Set(namesIn(directory)) };
    }
    const { directory, names } = this.current;
    const entry = { name: freshName(disk.layout.format, inode.number, names), number: inode.number };
    const offset = roundUp(directory.size, entryBytes(disk.layout.format));
    if (directory !== root && writeEntry(directory, { ...entry, offset })) return;
    if (!addEntry(root, entry.name, inode)) throw noRoom(`to name inode ${inode.number}`);
  }

  /** Finds or creates the next lost_found directory that is not full. Returns undefined if there is no room for one. */
  private openNext(): Inode | undefined {
    const { root, disk } = this.fs;
    root.links = Math.max(1, root.links);
    for (;;) {
      const suffix = ++this.opened === 1 ? '' : String(this.opened);
      const name = NAME.slice(0, disk.layout.format.nameBytes - suffix.length) + suffix;
      const found = lookUp(root, name) ?? this.fs.create({ directory: root, name }, InodeType.directory);
      if (!found || (found.isDirectory && found.size < disk.maxFileBytes)) return found;
    }
  }
}
