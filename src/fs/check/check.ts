import { FailureError } from '../../errors.js';
import { counted } from '../../text.js';
import { declaredDisk } from '../declared.js';
import { Disk, type Fetch } from '../disk.js';
import { type LayoutHints, type DetectedLayout, detectLayout } from '../file-layout.js';
import { InodeType, MAX_HEAD_BYTES, SUPERBLOCK, writeSuperblock } from '../format.js';
import { emptyLog, faultInLog, replayLog } from '../log.js';
import { readImage } from '../mount.js';
import { requireKnownDeclaration, requireWritable } from '../unknown/index.js';
import type { Target } from '../../targets/index.js';
import { checkBlocks } from './blocks.js';
import { Findings, type Problem } from './problems.js';
import { findSuperblockDamage } from './superblock.js';
import { TreeCheck } from './tree.js';
import { checkTypes } from './types.js';

/** The limit on rounds of repair. Each round finishes one step, and a few steps make an earlier one necessary again. */
const MAX_ROUNDS = 100;

export interface CheckOptions extends LayoutHints {
  /** Inode types that are sound, beyond the usual ones. */
  readonly declaredTypes?: readonly number[];
  readonly fetch?: Fetch;
}

export interface CheckResult extends DetectedLayout {
  readonly target: Target;
  readonly replayed: number;
  readonly problems: Problem[];
  /** How many problems were left out of the list, because there were too many of their kind. */
  readonly unlisted: number;
  /** Inodes of a type that a course has added. */
  readonly unknownTypes: { inode: number; type: number; path?: string }[];
}

/**
 * Checks an image, in time linear in its inodes and the blocks it uses. Its superblock and log are mended in place.
 * It refuses an image whose format is not wholly known, since it could not tell that from damage.
 */
export function checkImage(image: Uint8Array, label: string, options: CheckOptions = {}): CheckResult {
  requireKnownDeclaration(options);
  options.fetch?.(0, Math.min(image.length, MAX_HEAD_BYTES));
  const findings = new Findings();
  const repairNow: Findings['add'] = (code, message, where, fix) => {
    findings.add(code, message, where, fix);
    fix();
  };
  const damage = findSuperblockDamage(image, label, options.fetch, declaredDisk(options)?.disk);
  if (damage) {
    repairNow('bad-superblock', damage.differences.join('; '), { block: SUPERBLOCK }, () =>
      writeSuperblock(image, damage.layout),
    );
  }
  const { layout, target } = readImage(image, label, { ...options, willWrite: true });
  const raw = new Disk(image, layout, options.fetch);
  requireWritable(raw, label);
  const fault = faultInLog(raw);
  if (fault) repairNow('bad-log', fault, { block: layout.logStart }, () => emptyLog(raw));
  const replayed = replayLog(raw);

  const detected = detectLayout(raw, label, options);
  const { types, paths } = scanDisk(detected.disk, options, findings);
  const { problems, unlisted } = findings;
  for (const problem of problems) if (!('path' in problem) && problem.inode) problem.path = paths.get(problem.inode);
  const unknownTypes = [...types.entries()]
    .filter(([, type]) => type > InodeType.device)
    .map(([inode, type]) => ({ inode, type, path: paths.get(inode) }));
  return { ...detected, target, replayed, problems, unlisted, unknownTypes };
}

/** Repairs a disk that `checkImage` returned, until a check finds no problem. */
export function repairDisk(disk: Disk, options: CheckOptions = {}): void {
  for (let round = 1; ; round++) {
    const findings = new Findings();
    scanDisk(disk, options, findings);
    const { problems } = findings;
    if (problems.length === 0) return;
    if (round === MAX_ROUNDS) {
      throw new FailureError(
        `the image cannot be repaired: ${counted(problems.length, 'problem')} would remain, such as ${problems[0].code}`,
        'It is unchanged. Take out what can be read with xv6 fs get.',
      );
    }
    findings.repairFirstStep();
  }
}

function scanDisk(
  disk: Disk,
  { declaredTypes = [] }: CheckOptions,
  findings: Findings,
): { types: Int16Array; paths: ReadonlyMap<number, string> } {
  const types = checkTypes(disk, declaredTypes, findings);
  const tree = new TreeCheck(disk, types, findings);
  tree.run(checkBlocks(disk, types, findings));
  return { types, paths: tree.paths };
}
