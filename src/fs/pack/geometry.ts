import { InputError } from '../../errors.js';
import { type Format, gapsIn, type Geometry, type Layout, MAX_IMAGE_BYTES, MAX_INODES, planLayout } from '../format.js';
import type { DiskFormat, Target } from '../../targets/index.js';
import { grouped } from '../../text.js';

export const maxBlocks = (format: DiskFormat): number => MAX_IMAGE_BYTES / format.blockBytes;

/** Returns the target's default layout, with the sizes in `asked` in place of the defaults. */
export function chooseLayout(target: Target, asked: Partial<Geometry>, fileLayout?: Format['fileLayout']): Layout {
  const disk = { ...target.disk, fileLayout };
  if (!disk.hasLog && asked.logBlocks) throw new InputError(`${target.name} has no log`, 'Leave out --log-blocks.');
  const choose = (field: keyof Geometry, flag: string, least: number, most: number): number => {
    const value = asked[field] ?? disk.defaults[field];
    if (Number.isInteger(value) && value >= least && value <= most) return value;
    throw new InputError(`${flag} cannot be ${value}`, `Give a whole number from ${least} to ${grouped(most)}.`);
  };
  return planLayout(disk, {
    blocks: choose('blocks', '--size', 1, maxBlocks(disk)),
    inodes: choose('inodes', '--inodes', 2, MAX_INODES),
    logBlocks: choose('logBlocks', '--log-blocks', disk.hasLog ? 1 : 0, 4096),
  });
}

/** Returns the smallest `--size` with room for `dataBlocks`. A larger disk may need a larger bitmap. */
export function blocksNeeded(layout: Layout, dataBlocks: number): number {
  const gaps = Object.fromEntries(gapsIn(layout).map(({ place, blocks }) => [place, blocks]));
  let blocks = dataBlocks;
  for (;;) {
    const { dataStart, dataEnd } = planLayout(layout.format, { ...layout, blocks }, gaps);
    const needed = dataStart + dataBlocks + blocks - dataEnd;
    if (needed <= blocks) return blocks;
    blocks = needed;
  }
}
