import { InputError } from '../../errors.js';
import { FileSystem } from '../file-system.js';
import { blocksToStore, type Format, type Geometry, type Layout, MAX_INODES, maxFileBytes } from '../format.js';
import type { Target } from '../../targets/index.js';
import { counted, grouped, printable } from '../../text.js';
import { checkNames, type Entries, fitEntry } from './entry.js';
import { blocksNeeded, chooseLayout, maxBlocks } from './geometry.js';
import { store } from './store.js';
import { Tally } from './tally.js';

export interface PackOptions extends Partial<Geometry> {
  readonly strip?: boolean;
  readonly fileLayout?: Format['fileLayout'];
  /** The place of every area, for a disk whose areas do not follow from its sizes. */
  readonly layout?: Layout;
}

export interface Packed {
  readonly fs: FileSystem;
  /** How many files, directories and links were packed, not counting the root. */
  readonly entries: number;
  readonly warnings: string[];
}

/**
 * Lays entries out in the order given, as the original mkfs does. Once the disk is full it stores no more, but
 * goes on counting, so that the error can say what size would do.
 */
export async function pack(entries: Entries, target: Target, options: PackOptions = {}): Promise<Packed> {
  const layout = options.layout ?? chooseLayout(target, options, options.fileLayout);
  const tally = new Tally(layout.format);
  const hasRoom = (): boolean => tally.dataBlocks <= layout.dataEnd - layout.dataStart && tally.inodes <= layout.inodes;
  const fs = hasRoom() ? FileSystem.blank(layout) : undefined;
  let firstLeftOut: string | undefined;
  let count = 0;

  for await (const given of entries) {
    checkNames(given, layout.format.nameBytes);
    const entry = fitEntry(given, target, layout.format, options.strip ?? false);
    const toMake = tally.add(entry);
    count += toMake.length;
    if (!fs || !hasRoom()) firstLeftOut ??= entry.source;
    else if (!toMake.every((each) => store(fs, each))) {
      throw new InputError(`${printable(entry.source)} is one link too many to its file`, 'Leave it out.');
    }
    if (tally.inodes > MAX_INODES || tally.dataBlocks > maxBlocks(target.disk)) break;
  }
  if (!fs || firstLeftOut !== undefined) throw doesNotFit(firstLeftOut ?? 'the root directory', tally, layout);

  // The original mkfs rounds the root's size up past a full block too, and leaves that last block unallocated.
  const { blockBytes } = target.disk;
  fs.root.size = Math.min((Math.floor(fs.root.size / blockBytes) + 1) * blockBytes, fs.disk.maxFileBytes);
  return { fs, entries: count, warnings: warningsAbout(fs) };
}

function doesNotFit(source: string, tally: Tally, layout: Layout): InputError {
  const inodes = Math.max(tally.inodes, layout.inodes);
  const blocks = blocksNeeded({ ...layout, inodes }, tally.dataBlocks);
  const shortfalls = [
    { flag: '--inodes', unit: 'inode', needed: inodes, has: layout.inodes, most: MAX_INODES },
    { flag: '--size', unit: 'block', needed: blocks, has: layout.blocks, most: maxBlocks(layout.format) },
  ].filter(({ needed, has }) => needed > has);
  const needs = shortfalls
    .map(({ unit, needed, has }) => `${counted(needed, unit)}, and has ${grouped(has)}`)
    .join('; and ');
  const impossible = shortfalls.find(({ needed, most }) => needed > most);
  const flags = shortfalls.map(({ flag, needed }) => `${flag} ${needed}`).join(' ');
  return new InputError(
    `${printable(source)} does not fit: the image needs ${impossible ? 'at least ' : ''}${needs}`,
    impossible
      ? `Pack less: no image has more than ${counted(impossible.most, impossible.unit)}.`
      : `${flags} would do.${blocks > layout.blocks ? " If a kernel's param.h has FSSIZE, it must be as large." : ''}`,
  );
}

function warningsAbout({ disk }: FileSystem): string[] {
  const { format, logBlocks } = disk.layout;
  const warnings: string[] = [];
  const free = disk.countFree();
  const largest = blocksToStore(format, maxFileBytes(format));
  if (free < largest) {
    warnings.push(
      `the image has ${counted(free, 'block')} free, and one largest file takes ${largest}: usertests will run out of blocks. Raise --size, or use --strip.`,
    );
  }
  if (logBlocks < format.defaults.logBlocks) {
    warnings.push(`a stock kernel expects ${format.defaults.logBlocks} log blocks, and may panic with ${logBlocks}.`);
  }
  return warnings;
}
