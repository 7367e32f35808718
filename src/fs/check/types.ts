// Checks the type of each inode against its contents.
import { entriesIn, isDotName } from '../directory.js';
import type { Disk } from '../disk.js';
import { entryBytes, InodeType, LAST_COURSE_TYPE, ROOT_INODE } from '../format.js';
import { Inode, inodesInUse } from '../inode.js';
import type { Findings } from './problems.js';

function firstEntries(inode: Inode): ReturnType<typeof entriesIn> {
  const block = inode.probe(0);
  return block ? entriesIn(inode.disk.layout.format, inode.disk.block(block)) : [];
}

/** Says whether an inode's data starts as a directory does, whatever its type says. */
export function holdsDots(inode: Inode): boolean {
  const [dot, dotDot] = firstEntries(inode);
  return dot?.name === '.' && dot.number === inode.number && dotDot?.name === '..';
}

export const typeOfContents = (inode: Inode): number => (holdsDots(inode) ? InodeType.directory : InodeType.file);

/** Detects a file whose type wrongly says "directory". Repairing it as a directory would destroy its contents. */
function isMistypedFile(inode: Inode): boolean {
  const entries = firstEntries(inode);
  const size = entryBytes(inode.disk.layout.format);
  if (entries.some(({ name, offset }) => isDotName(name) && offset < 2 * size)) return false;
  return inode.claimedSize % size !== 0 || entries.some(({ number }) => number >= inode.disk.layout.inodes);
}

/** Returns each inode's type as it will be once it is repaired. */
export function checkTypes(disk: Disk, declaredTypes: readonly number[], findings: Findings): Int16Array {
  const types = new Int16Array(disk.layout.inodes);
  for (const inode of inodesInUse(disk)) {
    const { number, type } = inode;
    if (number === ROOT_INODE) continue;
    const isAdded = type > InodeType.device && (type <= LAST_COURSE_TYPE || declaredTypes.includes(type));
    const isSound = inode.isDirectory
      ? !isMistypedFile(inode)
      : type === InodeType.file || type === InodeType.device || (isAdded && !holdsDots(inode));
    types[number] = isSound ? type : typeOfContents(inode);
    if (isSound) continue;
    const message = inode.isDirectory ? 'it is a directory, but holds no entries' : `its type is ${type}`;
    findings.add('bad-type', message, { inode: number }, () => (inode.type = types[number]));
  }

  const root = new Inode(disk, ROOT_INODE);
  types[ROOT_INODE] = InodeType.directory;
  if (!root.isDirectory) {
    const message = `the root directory ${root.type === InodeType.free ? 'is free' : `has the type ${root.type}`}`;
    findings.add('no-root', message, { inode: ROOT_INODE }, () => restoreRoot(root));
  }
  return types;
}

function restoreRoot(root: Inode): void {
  const { disk } = root;
  root.type = InodeType.directory;
  if (root.probe(0)) return;
  // The root's first block is where mkfs puts it, if it is anywhere.
  disk.view.setUint32(root.slot(0), disk.layout.dataStart, true);
  if (holdsDots(root)) root.size = Math.max(root.claimedSize, disk.blockBytes);
  else root.reset(InodeType.directory);
}
