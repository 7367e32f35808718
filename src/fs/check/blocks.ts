// Finds which inode uses each block, and checks that against the bitmap and against each inode's size.
import { roundUp } from '../../bytes.js';
import { counted } from '../../text.js';
import type { Disk } from '../disk.js';
import { directBlocks, entryBytes, InodeType, ROOT_INODE } from '../format.js';
import { eachPointer, Inode, inodesInUse, type Pointer } from '../inode.js';
import { type Findings, noRoom } from './problems.js';

/** Returns the data blocks of each directory. */
export function checkBlocks(disk: Disk, types: Int16Array, findings: Findings): Map<number, Pointer[]> {
  const { blocks, format } = disk.layout;
  const owners = new Uint16Array(blocks);
  /**
   * For each block, this has a bit for each depth at which it was read as an indirect block. Reading it once at each
   * depth bounds the work, and misses no block.
   */
  const entered = new Uint8Array(blocks);
  const directories = new Map<number, Pointer[]>();
  const repair = (): void => repairAddresses(disk);

  for (let number = ROOT_INODE; number < types.length; number++) {
    if (types[number] === InodeType.free) continue;
    const inode = new Inode(disk, number);
    const data: Pointer[] = [];
    let isSound = true;
    inode.walk((pointer) => {
      const { block, depth, index } = pointer;
      const kind = index < directBlocks(format) ? 'direct' : 'indirect';
      const where = { inode: number, block };
      if (!disk.isData(block)) {
        findings.add(`bad-${kind}-address`, `its ${kind} address ${block} is not a data block`, where, repair);
        return (isSound = false);
      }
      if (owners[block]) {
        const other = owners[block] === number ? 'this inode' : `inode ${owners[block]}`;
        findings.add(`${kind}-address-reused`, `${other} uses the block already`, where, repair);
        isSound = false;
      } else {
        owners[block] = number;
        if (!disk.isUsed(block))
          findings.add('block-marked-free', 'the block is used, but marked free', where, () => disk.mark(block, true));
      }
      if (depth === 0) data.push(pointer);
      const isNew = (entered[block] & (1 << depth)) === 0;
      entered[block] |= 1 << depth;
      return isNew;
    });
    const isDirectory = types[number] === InodeType.directory;
    if (isDirectory) directories.set(number, data);
    if (isSound) checkSize(inode, isDirectory, data, findings);
  }
  checkBitmap(disk, owners, findings);
  return directories;
}

function checkBitmap(disk: Disk, owners: Uint16Array, findings: Findings): void {
  const { dataStart } = disk.layout;
  for (let block = 0; block < dataStart; block++) {
    if (disk.isUsed(block)) continue;
    const message = 'the block comes before the data, but is marked free';
    findings.add('block-marked-free', message, { block }, () => disk.mark(block, true));
  }

  const leaks: { first: number; count: number }[] = [];
  disk.eachUsed(dataStart, (block) => {
    if (owners[block]) return;
    const run = leaks.at(-1);
    if (run && run.first + run.count === block) run.count++;
    else leaks.push({ first: block, count: 1 });
  });
  for (const { first, count } of leaks) {
    const which = count === 1 ? 'the block is' : `blocks ${first} to ${first + count - 1} are`;
    findings.add('block-leaked', `${which} marked as used, but in no file`, { block: first }, () => {
      for (let block = first; block < first + count; block++) disk.free(block);
    });
  }
}

function checkSize(inode: Inode, isDirectory: boolean, data: readonly Pointer[], findings: Findings): void {
  const { disk, number, claimedSize: size } = inode;
  const { blockBytes } = disk;
  const length = Math.ceil(size / blockBytes);
  const end = (data.at(-1)?.index ?? -1) + 1;
  const resize = (message: string, bytes: number): void =>
    findings.add('bad-size', `its size is ${counted(size, 'byte')}, ${message}`, { inode: number }, () => {
      inode.size = bytes;
    });
  // The original mkfs rounds the root's size up past a full block, and does not allocate the next.
  const isRoundedUp = number === ROOT_INODE && size === (end + 1) * blockBytes && size <= disk.maxFileBytes;
  // A write that failed may have left one block past the end.
  const hasSurplus = end > length + 1;

  if ((length > end && !isRoundedUp) || (hasSurplus && data.length === end)) {
    resize(`but it has ${counted(end, 'block')}`, end * blockBytes);
  } else if (hasSurplus) {
    const where = { inode: number, block: data.at(-1)?.block };
    findings.add('stray-blocks', 'it has blocks far past its end', where, () => cut(inode, length));
  } else if (isDirectory && size % entryBytes(disk.layout.format) !== 0) {
    resize('which is no whole number of entries', roundUp(size, entryBytes(disk.layout.format)));
  } else if (data.length < end) {
    const first = data.findIndex(({ index }, position) => index !== position);
    const missing = end - data.length;
    const message = `it lacks ${counted(missing, 'block')}, from byte ${first * blockBytes} on`;
    findings.add('hole', message, { inode: number }, () => {
      let index = first;
      if (missing <= disk.countFree()) while (index < end && inode.blockAt(index, true)) index++;
      if (index < end) cut(inode, index);
    });
  }
}

/** Truncates a file to `length` blocks. The next check of the bitmap frees the rest. */
function cut(inode: Inode, length: number): void {
  inode.walk(({ slot, index }) => {
    if (index >= length) inode.disk.view.setUint32(slot, 0, true);
    return index < length;
  });
  inode.size = Math.min(inode.claimedSize, length * inode.disk.blockBytes);
}

/**
 * Drops bad addresses, and gives every user of a block but the first a copy. What one inode takes for a table may be
 * another's data, so copies are made of a table as it was before any of its addresses changed.
 */
function repairAddresses(disk: Disk): void {
  const isTaken = new Uint8Array(disk.layout.blocks);
  const tables = new Map<number, Uint8Array>();
  const shared = new Set<number>();
  eachPointer(disk, ({ block, depth }) => {
    if (depth > 0 && !tables.has(block)) tables.set(block, new Uint8Array(disk.block(block)));
    if (isTaken[block]) shared.add(block);
    isTaken[block] = 1;
  });

  isTaken.fill(0);
  for (const inode of inodesInUse(disk)) {
    const length = Math.ceil(inode.claimedSize / disk.blockBytes);
    inode.walk(({ slot, block, index }) => {
      let own = block;
      if (!disk.isData(block) || (index >= length && (shared.has(block) || isTaken[block]))) {
        own = 0;
      } else if (isTaken[block]) {
        if (!(own = disk.allocate())) throw noRoom(`for a copy of block ${block}, which two files share`);
        disk.block(own).set(tables.get(block) ?? disk.block(block));
      }
      disk.view.setUint32(slot, own, true);
      isTaken[own] = 1;
      return true;
    });
  }
}
