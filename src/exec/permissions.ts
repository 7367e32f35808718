import { roundUp } from '../bytes.js';
import { SegmentFlag } from '../elf/format.js';
import { PAGE_BYTES, type Target } from '../targets/index.js';
import type { LoadedSegment, PageRange } from './image.js';

export type Permissions = Pick<PageRange, 'canWrite' | 'canExecute'>;

/** Returns the permissions of the stack and the heap. */
export const dataPermissions = ({ memory }: Target): Permissions => ({
  canWrite: true,
  canExecute: !memory.hasPermissions,
});

/**
 * Returns the permissions of every page. A page gets the flags of the first segment that makes the image grow past it,
 * even if it lies in a gap before it.
 */
export function pageRanges(target: Target, segments: readonly LoadedSegment[], size: number): PageRange[] {
  const ranges: PageRange[] = [];
  const growTo = (end: number, permissions: Permissions): void => {
    const start = ranges.at(-1)?.end ?? 0;
    if (end > start) ranges.push({ start, end, ...permissions });
  };
  for (const { address, memoryBytes, flags } of target.memory.hasPermissions ? segments : []) {
    growTo(roundUp(address + memoryBytes, PAGE_BYTES), {
      canWrite: (flags & SegmentFlag.write) !== 0,
      canExecute: (flags & SegmentFlag.execute) !== 0,
    });
  }
  growTo(size, dataPermissions(target));
  return ranges;
}
