import { type ByteString, startsWith } from '../bytes.js';
import { addEntry, isDotName, lookUp, namesIn, removeEntry } from './directory.js';
import { Disk } from './disk.js';
import { InodeType, type Layout, ROOT_INODE } from './format.js';
import { Inode, inodesInUse } from './inode.js';

/** A name in a directory, which need not exist yet. */
export interface Place {
  readonly directory: Inode;
  readonly name: ByteString;
}

export const MAX_LINKS = 0x7fff;

/** Manages paths, links, and the allocation of inodes. An operation that fails leaves the tree as it was. */
export class FileSystem {
  readonly root: Inode;
  /** The reference count of each open inode, by its number. An open inode outlives its last link. */
  private readonly holders = new Map<number, number>();
  /** No inode below this one is free. */
  private searchFrom = ROOT_INODE;

  constructor(readonly disk: Disk) {
    this.root = new Inode(disk, ROOT_INODE);
  }

  static blank(layout: Layout): FileSystem {
    const fs = new FileSystem(Disk.blank(layout));
    fs.root.reset(InodeType.directory);
    fs.root.links = 1;
    addDots(fs.root, fs.root);
    return fs;
  }

  /**
   * Resolves a path to its parent directory and last name, as xv6's nameiparent does. Returns undefined if a directory
   * on the way is missing, or if the path has no last name, as with "/".
   */
  placeOf(path: ByteString, cwd: Inode = this.root): Place | undefined {
    const names = path.split('/').filter((name) => name !== '');
    const name = names.pop();
    let directory: Inode | undefined = path.startsWith('/') ? this.root : cwd;
    for (const step of names) directory = directory?.isDirectory ? this.child(directory, step) : undefined;
    return name !== undefined && directory?.isDirectory ? { directory, name } : undefined;
  }

  find(path: ByteString, cwd: Inode = this.root): Inode | undefined {
    if (/^\/*$/.test(path)) return path === '' ? cwd : this.root;
    const place = this.placeOf(path, cwd);
    return place && this.child(place.directory, place.name);
  }

  /** Creates an inode under a name. Returns undefined if the name is taken, or if no inode or block is left. */
  create(place: Place, type: number, major = 0, minor = 0): Inode | undefined {
    const inode = this.firstFreeInode();
    if (!inode || !isVacant(place)) return undefined;
    const usual = this.usualAddedFields(type);
    inode.addedFields.forEach((field, i) => field.fill(0).set(usual[i]));
    inode.reset(type, major, minor);
    if ((inode.isDirectory && !addDots(inode, place.directory)) || !addEntry(place.directory, place.name, inode)) {
      inode.destroy();
      return undefined;
    }
    inode.links = 1;
    if (inode.isDirectory) place.directory.links++;
    return inode;
  }

  link(place: Place, inode: Inode): boolean {
    if (inode.isDirectory || inode.links === MAX_LINKS || !isVacant(place)) return false;
    if (!addEntry(place.directory, place.name, inode)) return false;
    inode.links++;
    return true;
  }

  unlink({ directory, name }: Place): boolean {
    const inode = isDotName(name) ? undefined : lookUp(directory, name);
    if (!inode || (inode.isDirectory && namesIn(inode).length > 0)) return false;
    removeEntry(directory, name);
    if (inode.isDirectory) directory.links--;
    inode.links--;
    this.collect(inode);
    return true;
  }

  hold(inode: Inode): Inode {
    this.holders.set(inode.number, (this.holders.get(inode.number) ?? 0) + 1);
    return inode;
  }

  release(inode: Inode): void {
    const holders = (this.holders.get(inode.number) ?? 0) - 1;
    if (holders > 0) this.holders.set(inode.number, holders);
    else this.holders.delete(inode.number);
    this.collect(inode);
  }

  /** Frees the inodes that lost their last name while they were open, if a crash came before the close. */
  reclaimOrphans(): number[] {
    const orphans = [...inodesInUse(this.disk)].filter(({ links, number }) => links === 0 && !this.holders.has(number));
    for (const inode of orphans) this.collect(inode);
    return orphans.map(({ number }) => number);
  }

  countFreeInodes(): number {
    let free = 0;
    for (let number = this.searchFrom; number < this.disk.layout.inodes; number++) {
      if (new Inode(this.disk, number).type === InodeType.free) free++;
    }
    return free;
  }

  /** A removed directory can still be someone's cwd, but its ".." may by now name a freed inode. */
  private child(directory: Inode, name: ByteString): Inode | undefined {
    return directory.links === 0 && name === '..' ? undefined : lookUp(directory, name);
  }

  /**
   * Returns what a new inode gets in each added field. A value that all inodes of its type share, such as a mode, is
   * evidently the tree's default. Otherwise the result is empty, and the field is 0, as xv6's ialloc leaves it.
   */
  private usualAddedFields(type: number): Uint8Array[] {
    const { added } = this.disk.layout.format.inode;
    if (added.length === 0) return [];
    const peers = [...inodesInUse(this.disk)].filter((inode) => inode.type === type).map((inode) => inode.addedFields);
    return added.map((_, i) =>
      peers.length > 1 && peers.every((fields) => startsWith(fields[i], peers[0][i])) ? peers[0][i] : new Uint8Array(),
    );
  }

  private collect(inode: Inode): void {
    if (inode.links !== 0 || this.holders.has(inode.number)) return;
    inode.destroy();
    this.searchFrom = Math.min(this.searchFrom, inode.number);
  }

  private firstFreeInode(): Inode | undefined {
    for (; this.searchFrom < this.disk.layout.inodes; this.searchFrom++) {
      const inode = new Inode(this.disk, this.searchFrom);
      if (inode.type === InodeType.free) return inode;
    }
    return undefined;
  }
}

/** Nothing can be made in a removed directory: no path would ever reach it, or free it. */
const isVacant = ({ directory, name }: Place): boolean => directory.links > 0 && !lookUp(directory, name);

const addDots = (directory: Inode, parent: Inode): boolean =>
  addEntry(directory, '.', directory) && addEntry(directory, '..', parent);
