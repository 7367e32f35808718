import { type ByteString, fromByteString, toByteString, untilNul, viewOf } from '../bytes.js';
import { DamagedImageError } from './disk.js';
import { ENTRY_BYTES, InodeType, NAME_BYTES } from './format.js';
import { Inode } from './inode.js';

const numberAt = (entries: Uint8Array, offset: number): number => entries[offset] | (entries[offset + 1] << 8);

/** The offset of the first entry that `matches`, or -1. */
function search(entries: Uint8Array, matches: (offset: number) => boolean): number {
  for (let offset = 0; offset + ENTRY_BYTES <= entries.length; offset += ENTRY_BYTES)
    if (matches(offset)) return offset;
  return -1;
}

/** Like the kernel, this compares no more than the first 14 bytes. */
function offsetOf(entries: Uint8Array, name: ByteString): number {
  return search(entries, (offset) => {
    if (numberAt(entries, offset) === 0) return false;
    for (let i = 0; i < NAME_BYTES; i++) {
      if (i === name.length) return entries[offset + 2 + i] === 0;
      if (entries[offset + 2 + i] !== name.charCodeAt(i)) return false;
    }
    return true;
  });
}

export function lookUp(directory: Inode, name: ByteString): Inode | undefined {
  const entries = directory.read();
  const offset = offsetOf(entries, name);
  if (offset < 0) return undefined;
  const inode = new Inode(directory.disk, numberAt(entries, offset));
  if (inode.type === InodeType.free)
    throw new DamagedImageError(`a directory names inode ${inode.number}, which is free`);
  return inode;
}

/** Takes the first unused entry, or a new one. False if there is no room. Link counts are the caller's. */
export function addEntry(directory: Inode, name: ByteString, inode: Inode): boolean {
  const entries = directory.read();
  const unused = search(entries, (offset) => numberAt(entries, offset) === 0);
  const entry = new Uint8Array(ENTRY_BYTES);
  viewOf(entry).setUint16(0, inode.number, true);
  entry.set(fromByteString(name.slice(0, NAME_BYTES)), 2);
  return directory.write(unused < 0 ? entries.length - (entries.length % ENTRY_BYTES) : unused, entry) === ENTRY_BYTES;
}

export function removeEntry(directory: Inode, name: ByteString): void {
  const offset = offsetOf(directory.read(), name);
  if (offset >= 0) directory.write(offset, new Uint8Array(ENTRY_BYTES));
}

export const isDotName = (name: ByteString): boolean => name === '.' || name === '..';

/** Every name but "." and "..". */
export function namesIn(directory: Inode): ByteString[] {
  const entries = directory.read();
  const names: ByteString[] = [];
  for (let offset = 0; offset + ENTRY_BYTES <= entries.length; offset += ENTRY_BYTES) {
    if (numberAt(entries, offset) !== 0)
      names.push(toByteString(untilNul(entries.subarray(offset + 2, offset + ENTRY_BYTES))));
  }
  return names.filter((name) => !isDotName(name));
}
