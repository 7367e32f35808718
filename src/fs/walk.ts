import type { ByteString } from '../bytes.js';
import { InputError } from '../errors.js';
import { shown } from '../text.js';
import { entriesOf, isDotName, isLegalName, namedInode } from './directory.js';
import { DamagedImageError } from './disk.js';
import type { Inode } from './inode.js';

export const MAX_DEPTH = 64;

/** An inode, and a path to it from some directory. */
export interface Named {
  readonly names: readonly ByteString[];
  readonly inode: Inode;
}

/**
 * Lists everything in a directory, each directory before what it holds. Every name is one that a path can spell, and is
 * alone in its directory. The sizes add up to no more than the disk, so that reading them all ends soon.
 */
export function below(top: Named, isRecursive = true): Named[] {
  const { disk } = top.inode;
  const found: Named[] = [];
  const seen = new Set([top.inode.number]);
  let room = disk.layout.blocks * disk.blockBytes;

  const enter = ({ names: above, inode: directory }: Named): void => {
    const taken = new Set<ByteString>();
    for (const { name, number } of entriesOf(directory)) {
      if (isDotName(name)) continue;
      const names = [...above, name];
      const damaged = (problem: string): Error => new DamagedImageError(`/${shown(names.join('/'))} ${problem}`);
      if (!isLegalName(name)) throw damaged(`has the name "${shown(name)}"`);
      if (taken.has(name)) throw damaged('is in its directory twice');
      taken.add(name);
      const inode = namedInode(disk, number);
      const isSeen = seen.has(number);
      seen.add(number);
      if (!isSeen && (room -= inode.size) < 0) throw damaged('makes the files larger than the disk');
      found.push({ names, inode });
      if (!inode.isDirectory || !isRecursive) continue;
      if (isSeen) throw damaged('is a directory that has another name too');
      if (names.length - top.names.length > MAX_DEPTH) {
        throw new InputError(
          `directories are nested more than ${MAX_DEPTH} deep in /${shown(names.slice(0, top.names.length + 1).join('/'))}`,
          'Name a directory further down.',
        );
      }
      enter({ names, inode });
    }
  };
  enter(top);
  return found;
}
