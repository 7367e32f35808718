// Recognises sound images in formats that we do not know, which the checker would take for damage and "repair". Damage
// is scattered, while another format differs in the same way throughout. Each test looks for that.
import type { Disk } from '../disk.js';
import { type LayoutHints, unknownDeclaration, UnknownFormatError } from '../file-layout.js';
import { blocksOfAddedFields } from './added-fields.js';
import { otherEntries } from './entries.js';
import { addedFields, otherDirectCount, otherInodeShape, otherTableDepth } from './inodes.js';
import { extraFields, gapIn } from './superblock.js';

/** Refuses a disk whose inodes or directories would be misread. */
export function requireReadable(disk: Disk, label: string): void {
  const difference = otherEntries(disk) ?? otherInodeShape(disk);
  if (difference) throw new UnknownFormatError(label, difference);
}

/** Refuses a disk whose large files would be misread in both file layouts. */
export function requireKnownTables(disk: Disk, label: string): void {
  const difference = otherDirectCount(disk) ?? otherTableDepth(disk);
  if (difference) throw new UnknownFormatError(label, difference);
}

/** Refuses a disk that has any part which we do not understand, or whose tree says that it has. */
export function requireWritable(disk: Disk, label: string): void {
  requireReadable(disk, label);
  requireKnownTables(disk, label);
  const difference =
    extraFields(disk.bytes, disk.layout) ??
    gapIn(disk.layout, disk.bytes) ??
    addedFields(disk) ??
    blocksOfAddedFields(disk);
  if (difference) throw new UnknownFormatError(label, difference);
}

/** A field that is 0 everywhere leaves no trace in an image, so only the tree's fs.h can tell of it. */
export function requireKnownDeclaration({ asked, header }: LayoutHints): void {
  if (!asked && header?.unknown) throw unknownDeclaration(header);
}
