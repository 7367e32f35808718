import { type ByteString, fromByteString, toByteString, untilNul, viewOf } from '../bytes.js';
import { DamagedImageError, type Disk } from './disk.js';
import { entryBytes, type Format, InodeType, NAME_OFFSET } from './format.js';
import { Inode } from './inode.js';

const formatOf = (directory: Inode): Format => directory.disk.layout.format;

const numberAt = (entries: Uint8Array, offset: number): number => entries[offset] | (entries[offset + 1] << 8);

/** Returns the offset of the first entry that `matches`, or -1. */
function search(format: Format, entries: Uint8Array, matches: (offset: number) => boolean): number {
  const size = entryBytes(format);
  for (let offset = 0; offset + size <= entries.length; offset += size) if (matches(offset)) return offset;
  return -1;
}

/** Returns the offset of the entry with a name, or -1. Like the kernel, it compares only the first DIRSIZ bytes. */
function offsetOf(format: Format, entries: Uint8Array, name: ByteString): number {
  return search(format, entries, (offset) => {
    if (numberAt(entries, offset) === 0) return false;
    for (let i = 0; i < format.nameBytes; i++) {
      if (i === name.length) return entries[offset + NAME_OFFSET + i] === 0;
      if (entries[offset + NAME_OFFSET + i] !== name.charCodeAt(i)) return false;
    }
    return true;
  });
}

export function lookUp(directory: Inode, name: ByteString): Inode | undefined {
  const entries = directory.read();
  const offset = offsetOf(formatOf(directory), entries, name);
  return offset < 0 ? undefined : namedInode(directory.disk, numberAt(entries, offset));
}

/** Returns the inode that a directory entry names, and throws if that inode is free. */
export function namedInode(disk: Disk, number: number): Inode {
  const inode = new Inode(disk, number);
  if (inode.type === InodeType.free)
    throw new DamagedImageError(`a directory names inode ${inode.number}, which is free`);
  return inode;
}

/**
 * Writes a name into the first unused entry, or appends one. Returns false if there is no room. The caller must update
 * link counts.
 */
export function addEntry(directory: Inode, name: ByteString, inode: { readonly number: number }): boolean {
  const entries = directory.read();
  const unused = search(formatOf(directory), entries, (offset) => numberAt(entries, offset) === 0);
  const offset = unused < 0 ? entries.length - (entries.length % entryBytes(formatOf(directory))) : unused;
  return writeEntry(directory, { name, number: inode.number, offset });
}

/** Writes an entry at its offset. Returns false if there is no room. */
export function writeEntry(directory: Inode, { name, number, offset }: DirectoryEntry): boolean {
  const entry = new Uint8Array(entryBytes(formatOf(directory)));
  viewOf(entry).setUint16(0, number, true);
  entry.set(fromByteString(name.slice(0, formatOf(directory).nameBytes)), NAME_OFFSET);
  return directory.write(offset, entry) === entry.length;
}

export function removeEntry(directory: Inode, name: ByteString): void {
  const offset = offsetOf(formatOf(directory), directory.read(), name);
  if (offset >= 0) directory.write(offset, new Uint8Array(entryBytes(formatOf(directory))));
}

/** Says whether a path can spell this name. */
export const isLegalName = (name: ByteString): boolean => name !== '' && !name.includes('/');

export const isDotName = (name: ByteString): boolean => name === '.' || name === '..';

export interface DirectoryEntry {
  readonly name: ByteString;
  readonly number: number;
  /** The entry's byte offset in its directory. */
  readonly offset: number;
}

/** Returns the entries in use in a part of a directory. `base` is the offset of that part in the directory. */
export function entriesIn(format: Format, bytes: Uint8Array, base = 0): DirectoryEntry[] {
  const size = entryBytes(format);
  const entries: DirectoryEntry[] = [];
  for (let at = 0; at + size <= bytes.length; at += size) {
    const number = numberAt(bytes, at);
    if (number !== 0)
      entries.push({
        name: toByteString(untilNul(bytes.subarray(at + NAME_OFFSET, at + size))),
        number,
        offset: base + at,
      });
  }
  return entries;
}

export const entriesOf = (directory: Inode): DirectoryEntry[] => entriesIn(formatOf(directory), directory.read());

/** Returns every name but "." and "..". */
export const namesIn = (directory: Inode): ByteString[] =>
  entriesOf(directory)
    .map(({ name }) => name)
    .filter((name) => !isDotName(name));
