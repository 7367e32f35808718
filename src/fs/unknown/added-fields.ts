// A header gives the place of an added field, but not its meaning. If the field holds block numbers, its blocks look
// leaked, and a repair would give them away.
import { viewOf } from '../../bytes.js';
import type { Disk } from '../disk.js';
import { addedWords, statedWords } from '../format.js';
import { eachPointer, inodesInUse } from '../inode.js';

/** Finds an added field that claims data blocks. */
export function blocksOfAddedFields(disk: Disk): string | undefined {
  const { format, blocks } = disk.layout;
  const names = addedWords(format);
  if (names.length === 0 && format.inode.added.length === 0) return undefined;
  const isInFile = new Uint8Array(blocks);
  eachPointer(disk, ({ block }) => (isInFile[block] = 1));
  const isUnowned = (block: number): boolean => disk.isData(block) && disk.isUsed(block) && !isInFile[block];

  const words = statedWords(disk.bytes, format);
  const word = names.find((name) => isUnowned(words[name]) || (/start/i.test(name) && disk.isData(words[name])));
  if (word) return `its superblock's field ${word} points into the data, at block ${words[word]}`;

  const owners = new Map<number, { name: string; count: number }>();
  for (const inode of inodesInUse(disk)) {
    for (const [i, field] of inode.addedFields.entries()) {
      for (let at = 0; at + 4 <= field.length; at += 4) {
        const block = viewOf(field).getUint32(at, true);
        if (isUnowned(block))
          owners.set(block, { name: format.inode.added[i].name, count: (owners.get(block)?.count ?? 0) + 1 });
      }
    }
  }
  // A value that several inodes share, such as a mode, is no block number.
  const owner = [...owners].find(([, { count }]) => count === 1);
  return owner && `its inodes' field ${owner[1].name} names block ${owner[0]}, which is in use and in no file`;
}
