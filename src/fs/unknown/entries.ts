// Detects directory entries in an unknown format. mkfs puts the root's "." and ".." at the start of the first data
// block.
import { toByteString } from '../../bytes.js';
import type { Disk } from '../disk.js';
import { entryBytes as usualEntryBytes, NAME_OFFSET } from '../format.js';

const MAX_NAME_OFFSET = 16;

export function otherEntries(disk: Disk): string | undefined {
  const text = toByteString(disk.block(disk.layout.dataStart));
  const dot = text.indexOf('.\0');
  const dotDot = text.indexOf('..\0', dot + 2);
  if (dot < 0 || dot > MAX_NAME_OFFSET || dotDot < 0) return undefined;
  const entryBytes = dotDot - dot;
  const isUsual = dot === NAME_OFFSET && entryBytes === usualEntryBytes(disk.layout.format);
  // In any format the two entries agree in all but their names, since both name the root.
  const [first, second] = [text.slice(0, entryBytes), text.slice(entryBytes, 2 * entryBytes)];
  const unnamed = (entry: string): string => entry.slice(0, dot) + entry.slice(dot + 3);
  const agree = dot === NAME_OFFSET ? unnamed(first) === unnamed(second) : text[0] === text[entryBytes];
  if (!agree || !text.slice(0, dot).includes('\x01')) return undefined;
  if (isUsual)
    return /[^\0]/.test(first.slice(dot + 3)) ? 'its directory entries have a field after the name' : undefined;
  return dot === NAME_OFFSET
    ? `its directory entries have ${entryBytes} bytes, as with DIRSIZ ${entryBytes - dot}`
    : `its directory entries have ${dot} bytes before the name`;
}
