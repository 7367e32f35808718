import { checkImage, repairDisk, type CheckResult } from '../fs/check/check.js';
import type { Problem } from '../fs/check/problems.js';
import type { LayoutName } from '../fs/format.js';
import { ImageFile } from '../host/image-file.js';
import { findHints } from '../host/tree-headers.js';
import type { TargetName } from '../targets/index.js';
import type { ImageOptions } from './open.js';

export interface CheckReport {
  image: string;
  target: TargetName;
  layout: LayoutName;
  /** The number of blocks of a committed transaction that were replayed from the log before the check. */
  logBlocksApplied: number;
  /** The problems that were found, before any repair. */
  problems: Problem[];
  /** How many more problems were found, which are not listed because there are too many of their kind. */
  unlisted: number;
  unknownTypes: CheckResult['unknownTypes'];
  /** Whether the file was rewritten, and now checks clean. */
  repaired: boolean;
}

export async function fsCheck(options: ImageOptions & { repair?: boolean }): Promise<CheckReport> {
  const { image } = options;
  const check = async (file: ImageFile): Promise<CheckReport> => {
    const hints = { ...(await findHints(image, options.layout)), fetch: file.fetch };
    const verdict = checkImage(file.bytes, file.label, hints);
    const { disk, problems, unlisted, unknownTypes } = verdict;
    const repaired = options.repair === true && problems.length > 0;
    if (repaired) {
      repairDisk(disk, hints);
      await file.save();
    }
    const found = { target: verdict.target.name, layout: verdict.fileLayout, logBlocksApplied: verdict.replayed };
    return { image, ...found, problems, unlisted, unknownTypes, repaired };
  };
  return ImageFile.use(image, check, options.repair ? 'fs' : undefined);
}
