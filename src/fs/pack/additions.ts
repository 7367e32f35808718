import { InputError } from '../../errors.js';
import { addEntry, lookUp, removeEntry } from '../directory.js';
import type { FileSystem, Place } from '../file-system.js';
import type { Inode } from '../inode.js';
import { checkNames, type Entries, type Entry, fitEntry } from './entry.js';
import { store } from './store.js';
import { Tally } from './tally.js';
import type { Target } from '../../targets/index.js';
import { counted, printable, shown } from '../../text.js';

/** Files that are in an image for one boot. Each hides any file of its name, which comes back when it is withdrawn. */
export class Additions {
  private readonly added: { place: Place; inode: Inode; hidden?: Inode }[] = [];
  private readonly tally: Tally;

  private constructor(
    private readonly fs: FileSystem,
    private readonly target: Target,
  ) {
    this.tally = new Tally(fs.disk.layout.format);
  }

  static async of(fs: FileSystem, target: Target, entries?: Entries): Promise<Additions> {
    const additions = new Additions(fs, target);
    await additions.addAll(entries);
    return additions;
  }

  async addAll(entries: Entries = []): Promise<void> {
    for await (const entry of entries) this.add(entry);
  }

  /** A program that is too large with its symbols goes in without them. */
  private add(given: Entry): void {
    const { fs, target } = this;
    checkNames(given, fs.disk.layout.format.nameBytes);
    const strip = given.kind === 'file' && given.bytes.length > fs.disk.maxFileBytes;
    const entry = fitEntry(given, target, fs.disk.layout.format, strip);
    this.tally.add(entry);
    const path = entry.names.join('/');
    const place = fs.placeOf(path);
    const hidden = fs.find(path);
    if (hidden?.isDirectory && entry.kind === 'directory') return;
    if (!place || hidden?.isDirectory) {
      throw new InputError(
        `${printable(entry.source)} cannot be added: /${shown(path)} is a directory in the image`,
        'Rename it.',
      );
    }

    const room = `${counted(fs.disk.countFree(), 'block')} and ${counted(fs.countFreeInodes(), 'inode')}`;
    if (hidden) removeEntry(place.directory, place.name);
    const inode = store(fs, entry) && fs.find(path);
    if (!inode) {
      throw new InputError(
        `${printable(entry.source)} does not fit: the image has ${room} free`,
        'Make an image with a larger --size or --inodes, and boot that.',
      );
    }
    hidden?.addedFields.forEach((field, i) => inode.addedFields[i].set(field));
    // The inodes are held open, so that their numbers cannot be reused for other files.
    this.added.push({
      place: { ...place, directory: fs.hold(place.directory) },
      inode: fs.hold(inode),
      hidden: hidden && fs.hold(hidden),
    });
  }

  /**
   * Keeps the held inodes alive under a real kernel, which knows nothing of our reference counts. Call it with 1 to add
   * a link before the kernel runs, and with -1 to remove that link afterwards.
   */
  pin(links: 1 | -1): void {
    const held = this.added.flatMap(({ place, inode }) => [place.directory, inode]);
    for (const inode of new Map(held.map((each) => [each.number, each])).values()) inode.links += links;
  }

  /** Makes the added files a permanent part of the image, and unlinks the files that they hid. */
  keep(): void {
    for (const { place, inode, hidden } of this.added.splice(0)) {
      if (hidden) hidden.links--;
      for (const held of [inode, hidden, place.directory]) if (held) this.fs.release(held);
    }
  }

  /** Removes the added files, and restores those that they hid. A name that the guest has reused stays the guest's. */
  withdraw(): void {
    const { fs } = this;
    for (const { place, inode, hidden } of this.added.splice(0).reverse()) {
      const { directory, name } = place;
      if (lookUp(directory, name)?.number === inode.number) fs.unlink(place);
      if (hidden && (directory.links === 0 || lookUp(directory, name) || !addEntry(directory, name, hidden)))
        hidden.links--;
      for (const held of [inode, hidden, directory]) if (held) fs.release(held);
    }
  }
}
