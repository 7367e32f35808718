// Checks the directories as a tree: names, parents, inodes that the root does not reach, and link counts.
import type { ByteString } from '../../bytes.js';
import { counted, shown } from '../../text.js';
import { isDotName, writeEntry } from '../directory.js';
import type { Disk } from '../disk.js';
import { MAX_LINKS } from '../file-system.js';
import { InodeType, ROOT_INODE } from '../format.js';
import { Inode, type Pointer } from '../inode.js';
import {
  clearEntry,
  type Directory,
  type Entry,
  problemInName,
  freshName,
  isLink,
  readDirectory,
  writeDots,
} from './entries.js';
import { LostFound } from './lost-found.js';
import type { Findings, Problem } from './problems.js';
import { typeOfContents } from './types.js';

/** A path longer than this is shown by its end only. */
const MAX_PATH_CHARACTERS = 1024;

export class TreeCheck {
  /** The first path to each inode that the root reaches. */
  readonly paths = new Map([[ROOT_INODE, '/']]);
  private readonly directories = new Map<number, Directory>();
  /** The parent of each directory that has been visited, or 0 for the top of a subtree that the root does not reach. */
  private readonly parents = new Map<number, number>();
  /** For each inode, some directory that names it. */
  private readonly namedBy: Uint16Array;
  /** For each inode, how many names it has if it is a file, or how many subdirectories if it is a directory. */
  private readonly references: Uint32Array;
  private readonly lostFound: LostFound;

  constructor(
    private readonly disk: Disk,
    private readonly types: Int16Array,
    private readonly findings: Findings,
  ) {
    this.namedBy = new Uint16Array(types.length);
    this.references = new Uint32Array(types.length);
    this.lostFound = new LostFound(disk);
  }

  run(blocks: ReadonlyMap<number, Pointer[]>): void {
    const { disk, types, directories, namedBy, parents } = this;
    const isRead = new Set<number>();
    for (const [number, data] of blocks) {
      const directory = readDirectory(new Inode(disk, number), data, isRead);
      directories.set(number, directory);
      for (const entry of directory.others) if (isLink(entry, types)) namedBy[entry.number] = number;
    }

    this.visitFrom(ROOT_INODE, ROOT_INODE);
    const inUse = [...types.keys()].filter((number) => number > ROOT_INODE && types[number] !== InodeType.free);
    for (const number of inUse) if (!namedBy[number]) this.reportUnnamed(new Inode(disk, number));
    for (const number of directories.keys()) if (!parents.has(number)) this.reportCycleAbove(number);

    for (const directory of directories.values()) {
      this.checkNames(directory);
      this.checkDots(directory);
    }
    for (const number of [ROOT_INODE, ...inUse]) this.checkLinks(new Inode(disk, number));
  }

  /** Visits the subtree under `top`. If two entries name one directory, the entry that agrees with its ".." is kept. */
  private visitFrom(top: number, parentOfTop: number): void {
    const { directories, parents, paths, references, types } = this;
    const agreed: [Directory, Entry][] = [];
    const doubtful: [Directory, Entry][] = [];
    const enter = (number: number, parent: number): void => {
      parents.set(number, parent);
      const directory = directories.get(number);
      for (const entry of directory?.others ?? []) {
        if (!directory || !isLink(entry, types)) continue;
        const child = directories.get(entry.number);
        if (child) (child.dots[1]?.number === number ? agreed : doubtful).push([directory, entry]);
        else references[entry.number]++;
        if (!child && !paths.has(entry.number)) this.notePath(directory, entry);
      }
    };

    enter(top, parentOfTop);
    for (let next; (next = agreed.pop() ?? doubtful.pop());) {
      const [directory, entry] = next;
      if (!parents.has(entry.number)) {
        this.notePath(directory, entry);
        references[directory.inode.number]++;
        enter(entry.number, directory.inode.number);
      } else if (parents.get(entry.number) !== 0) {
        const message = `the entry names a directory that is already ${paths.get(entry.number) ?? 'in another'}`;
        this.findings.add('directory-named-twice', message, this.placeOf(directory, entry), () =>
          clearEntry(directory.inode, entry),
        );
      }
    }
  }

  private reportUnnamed(inode: Inode): void {
    const { number, links } = inode;
    const directory = this.directories.get(number);
    if (links === 0 && !directory?.others.length) {
      const message =
        'it has no links and no name: the machine stopped while it was being made, or was open and removed';
      this.findings.add('orphan', message, { inode: number }, () => inode.destroy());
    } else {
      const message = 'it is in use, but no directory names it';
      this.findings.add('lost-inode', message, { inode: number }, () => this.lostFound.adopt(inode));
    }
    if (directory) this.visitFrom(number, 0);
  }

  private reportCycleAbove(start: number): void {
    const passed = new Set<number>();
    let number = start;
    for (; !passed.has(number); number = this.namedBy[number]) passed.add(number);
    const message = 'the directory is in a loop that the root does not reach';
    this.findings.add('unreachable-directory', message, { inode: number }, () =>
      this.lostFound.adopt(new Inode(this.disk, number)),
    );
    this.visitFrom(number, 0);
  }

  private checkNames(directory: Directory): void {
    const { findings, types } = this;
    const earlier = new Set<ByteString>();
    const taken = new Set(directory.others.map(({ name }) => name));
    for (const entry of directory.others) {
      const { name, number } = entry;
      const where = (): Partial<Problem> => this.placeOf(directory, entry);
      const clear = (): void => clearEntry(directory.inode, entry);
      if (isDotName(name)) {
        findings.add('extra-dot', `"${name}" is out of its place`, where(), clear);
      } else if (number >= types.length) {
        findings.add('names-free-inode', `the entry names an inode past the last, ${types.length - 1}`, where(), clear);
      } else if (types[number] === InodeType.free) {
        const inode = new Inode(this.disk, number);
        // A kernel empties an inode as it frees it.
        if (inode.claimedSize > 0 && inode.links > 0) {
          const message = 'the entry names a free inode, which still has its data';
          findings.add('freed-with-data', message, where(), () => (inode.type = typeOfContents(inode)));
        } else findings.add('names-free-inode', 'the entry names a free inode', where(), clear);
      } else {
        const fault = problemInName(name, earlier);
        earlier.add(name);
        if (!fault) continue;
        findings.add('bad-name', fault, where(), () => {
          // An entry that another repair has removed stays removed.
          if (directory.inode.read(entry.offset, 2).some(Boolean))
            writeEntry(directory.inode, { ...entry, name: freshName(this.disk.layout.format, number, taken) });
        });
      }
    }
  }

  private checkDots(directory: Directory): void {
    const { inode, dots } = directory;
    const [dot, dotDot] = dots;
    const parent = this.parents.get(inode.number);
    if (!parent) return;
    const where = { inode: inode.number, block: inode.probe(0) || undefined };
    const fix = (): void => writeDots(directory, new Inode(this.disk, parent));
    if (!dot || !dotDot) {
      this.findings.add('bad-dots', 'the directory does not start with "." and ".."', where, fix);
    } else if (dot.number !== inode.number) {
      this.findings.add('bad-dots', `"." names inode ${dot.number}`, where, fix);
    }
    if (dotDot && dotDot.number !== parent)
      this.findings.add('wrong-parent', `".." names inode ${dotDot.number}, and its parent is ${parent}`, where, fix);
  }

  private checkLinks(inode: Inode): void {
    const { number, links } = inode;
    const count = this.references[number];
    const isDirectory = this.directories.has(number);
    if (isDirectory ? !this.parents.get(number) : count === 0) return;
    // xv6 counts a directory's name and each ".." that names it, but not its ".".
    const expected = Math.min(MAX_LINKS, count + Number(isDirectory));
    if (links === expected) return;
    const because = isDirectory ? `should be ${expected}` : `it has ${counted(count, 'name')}`;
    this.findings.add('bad-link-count', `its link count is ${links}, and ${because}`, { inode: number }, () => {
      inode.links = expected;
    });
  }

  private pathOf({ inode }: Directory, { name }: Entry): string | undefined {
    const above = this.paths.get(inode.number);
    const path = above && `${above === '/' ? '' : above}/${shown(name)}`;
    return path && path.length > MAX_PATH_CHARACTERS ? `...${path.slice(-MAX_PATH_CHARACTERS / 2)}` : path;
  }

  private notePath(directory: Directory, entry: Entry): void {
    const path = this.pathOf(directory, entry);
    if (path) this.paths.set(entry.number, path);
  }

  private placeOf(directory: Directory, entry: Entry): Pick<Problem, 'inode' | 'block' | 'path'> {
    return { inode: entry.number, block: entry.block, path: this.pathOf(directory, entry) };
  }
}
