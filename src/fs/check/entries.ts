// Reads and repairs the entries of a single directory.
import type { ByteString } from '../../bytes.js';
import { shown } from '../../text.js';
import { addEntry, type DirectoryEntry, entriesIn, isDotName, isLegalName, writeEntry } from '../directory.js';
import { entryBytes, type Format, InodeType } from '../format.js';
import type { Inode, Pointer } from '../inode.js';
import { noRoom } from './problems.js';

export const DOTS = ['.', '..'];

export interface Entry extends DirectoryEntry {
  /** The disk block that holds the entry. */
  readonly block: number;
}

export interface Directory {
  readonly inode: Inode;
  /** The entries "." and "..". Each is undefined unless it is in its proper position. */
  readonly dots: readonly (Entry | undefined)[];
  readonly others: readonly Entry[];
}

/**
 * Reads a directory's entries. `isRead` collects the blocks that were read for any directory, so that shared blocks
 * cannot multiply the work.
 */
export function readDirectory(inode: Inode, data: readonly Pointer[], isRead: Set<number>): Directory {
  const { disk, claimedSize } = inode;
  const dots: (Entry | undefined)[] = [undefined, undefined];
  const others: Entry[] = [];
  for (const { block, index } of data) {
    const base = index * disk.blockBytes;
    if (base >= claimedSize || isRead.has(block)) continue;
    isRead.add(block);
    for (const entry of entriesIn(disk.layout.format, disk.block(block).subarray(0, claimedSize - base), base)) {
      const position = entry.offset / entryBytes(disk.layout.format);
      if (DOTS[position] === entry.name) dots[position] = { ...entry, block };
      else others.push({ ...entry, block });
    }
  }
  return { inode, dots, others };
}

/** Whether the entry counts as a name of an inode that is in use. */
export const isLink = ({ name, number }: Entry, types: Int16Array): boolean =>
  !isDotName(name) && (types[number] ?? InodeType.free) !== InodeType.free;

export function problemInName(name: ByteString, earlier: ReadonlySet<ByteString>): string | undefined {
  if (!isLegalName(name)) return name === '' ? 'the name is empty' : `the name "${shown(name)}" has a slash`;
  return earlier.has(name) ? 'an earlier entry has the same name' : undefined;
}

/** Makes up a name for an inode that is not yet in `taken`, and adds it there. */
export function freshName({ nameBytes }: Format, number: number, taken: Set<ByteString>): ByteString {
  let name = `inode${number}`.slice(-nameBytes);
  // Starting from the count of names skips those that were made before.
  for (let suffix = taken.size; taken.has(name); suffix++) name = `i${number}.${suffix}`.slice(-nameBytes);
  taken.add(name);
  return name;
}

export const clearEntry = (directory: Inode, { offset }: Entry): void =>
  void writeEntry(directory, { name: '', number: 0, offset });

/** Writes "." and "..", and moves any other entry that has their place. */
export function writeDots({ inode, others }: Directory, parent: Inode): void {
  const size = entryBytes(inode.disk.layout.format);
  const isWritten = [inode, parent].every(({ number }, i) =>
    writeEntry(inode, { name: DOTS[i], number, offset: i * size }),
  );
  const displaced = others.filter(({ offset }) => offset < DOTS.length * size);
  if (!isWritten || !displaced.every((entry) => addEntry(inode, entry.name, entry)))
    throw noRoom(`for the entries of directory ${inode.number}`);
}
