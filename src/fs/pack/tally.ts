import { InputError } from '../../errors.js';
import { blocksToStore, entryBytes, type Format, maxFileBytes } from '../format.js';
import { grouped, printable, shown } from '../../text.js';
import type { Entry } from './entry.js';

const DOTS = 2;

/**
 * Counts the blocks and inodes that entries need, whether or not the disk has so many. It refuses what no disk could
 * hold.
 */
export class Tally {
  dataBlocks = 1;
  /** The count starts with inode 0 and the root. */
  inodes = 2;
  private readonly claims = new Map<string, Pick<Entry, 'kind' | 'source'>>();
  private readonly directorySizes = new Map([['', DOTS]]);

  constructor(private readonly format: Format) {}

  /** Counts an entry, and returns what must be made for it: missing directories above it, then the entry itself. */
  add(entry: Entry): Entry[] {
    const parents = entry.names
      .slice(0, -1)
      .map((_, depth): Entry => ({ kind: 'directory', source: entry.source, names: entry.names.slice(0, depth + 1) }));
    return [...parents, entry].filter((each) => this.claim(each));
  }

  /** Reserves an entry's path, and counts its space. Returns false for a directory that is there already. */
  private claim(entry: Entry): boolean {
    const { kind, source, names } = entry;
    const path = names.join('/');
    const earlier = this.claims.get(path);
    if (earlier?.kind === 'directory' && kind === 'directory') return false;
    if (earlier) {
      const both = `${printable(earlier.source)} and ${printable(source)}`;
      throw new InputError(`${both} would both be /${shown(path)}`, 'Rename one of them, or leave one out.');
    }
    if (kind === 'link' && (this.claims.get(entry.to.join('/'))?.kind ?? 'directory') === 'directory') {
      const to = shown(entry.to.join('/'));
      throw new InputError(
        `${printable(source)} is a link to ${to}, which is not a file packed before it`,
        'Make the archive again.',
      );
    }
    this.claims.set(path, { kind, source });
    this.growDirectory(names.slice(0, -1).join('/'), source);
    if (kind !== 'link') this.inodes++;
    if (kind === 'file') this.dataBlocks += blocksToStore(this.format, entry.bytes.length);
    if (kind === 'directory') {
      this.directorySizes.set(path, DOTS);
      this.dataBlocks++;
    }
    return true;
  }

  private growDirectory(path: string, source: string): void {
    const entries = this.directorySizes.get(path) ?? 0;
    // The big-file layout does not raise this limit, because adding a name takes time in proportion to the names that
    // are there.
    const size = entryBytes(this.format);
    const limit = Math.min(maxFileBytes(this.format), maxFileBytes({ ...this.format, fileLayout: 'standard' })) / size;
    if (entries === limit) {
      throw new InputError(
        `${printable(source)} does not fit in /${shown(path)}: a directory holds at most ${grouped(limit - DOTS)} names`,
        'Spread the files over several folders.',
      );
    }
    this.directorySizes.set(path, entries + 1);
    this.dataBlocks += blocksToStore(this.format, (entries + 1) * size) - blocksToStore(this.format, entries * size);
  }
}
