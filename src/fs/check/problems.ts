import { FailureError } from '../../errors.js';

/** Repairs are made a step at a time, and each may rely on those before it. Nothing is allocated before `bitmap`. */
const Step = { head: 0, types: 1, bitmap: 2, addresses: 3, sizes: 4, names: 5, lost: 6, dots: 7, rest: 8 } as const;

interface Rule {
  readonly step: number;
  readonly repair: string;
  /** Whether the problem only wastes space, so that the image can still be written safely. */
  readonly isLeak?: true;
}

export const RULES = {
  'bad-superblock': { step: Step.head, repair: 'rewrite it from the rest of the image' },
  'bad-log': { step: Step.head, repair: 'empty the log' },
  'no-root': { step: Step.types, repair: 'make inode 1 a directory' },
  'bad-type': { step: Step.types, repair: 'give it the type of what it holds' },
  'freed-with-data': { step: Step.types, repair: 'give it the type of what it holds' },
  'block-marked-free': { step: Step.bitmap, repair: 'mark it as used' },
  'block-leaked': { step: Step.bitmap, repair: 'mark it as free', isLeak: true },
  'bad-direct-address': { step: Step.addresses, repair: 'drop the address' },
  'bad-indirect-address': { step: Step.addresses, repair: 'drop the address' },
  'direct-address-reused': { step: Step.addresses, repair: 'give each user a copy' },
  'indirect-address-reused': { step: Step.addresses, repair: 'give each user a copy' },
  'bad-size': { step: Step.sizes, repair: 'fit the size to the blocks' },
  'stray-blocks': { step: Step.sizes, repair: 'drop them' },
  'names-free-inode': { step: Step.names, repair: 'remove the entry' },
  'bad-name': { step: Step.names, repair: 'rename the entry' },
  'extra-dot': { step: Step.names, repair: 'remove the entry' },
  'directory-named-twice': { step: Step.names, repair: 'remove this entry' },
  'lost-inode': { step: Step.lost, repair: 'name it in /lost_found', isLeak: true },
  'unreachable-directory': { step: Step.lost, repair: 'name it in /lost_found' },
  orphan: { step: Step.lost, repair: 'free it', isLeak: true },
  'bad-dots': { step: Step.dots, repair: 'write the entry' },
  'wrong-parent': { step: Step.dots, repair: 'write the entry' },
  'bad-link-count': { step: Step.rest, repair: 'set the count' },
  hole: { step: Step.rest, repair: 'fill it with zeros' },
} satisfies Record<string, Rule>;

export type ProblemCode = keyof typeof RULES;

export interface Problem {
  code: ProblemCode;
  message: string;
  inode?: number;
  block?: number;
  /** The inode's path. It is missing if the root does not reach the inode. */
  path?: string;
  /** What `--repair` does about the problem. */
  repair: string;
}

export const isLeak = ({ code }: Problem): boolean => 'isLeak' in RULES[code];

/**
 * The limit on listed problems of one kind, which is more than an image has inodes. Further problems are counted, and
 * are repaired in a later round.
 */
const MAX_OF_A_KIND = 70_000;

/** Collects the problems that one pass over a disk finds, and the repairs for them. */
export class Findings {
  readonly problems: Problem[] = [];
  unlisted = 0;
  private readonly counts = new Map<ProblemCode, number>();
  private firstStep = Infinity;
  private readonly firstFixes = new Set<() => void>();

  /** Problems may share a `fix`, which then runs once. */
  add(code: ProblemCode, message: string, where: Pick<Problem, 'inode' | 'block' | 'path'>, fix: () => void): void {
    const count = this.counts.get(code) ?? 0;
    if (count === MAX_OF_A_KIND) return void this.unlisted++;
    this.counts.set(code, count + 1);
    const { step, repair } = RULES[code];
    this.problems.push({ code, message, ...where, repair });
    if (step < this.firstStep) this.firstFixes.clear();
    if (step > this.firstStep) return;
    this.firstStep = step;
    this.firstFixes.add(fix);
  }

  /** Makes the repairs of the earliest step that has any. The disk then has to be checked again. */
  repairFirstStep(): void {
    for (const fix of this.firstFixes) fix();
  }
}

export const noRoom = (purpose: string): FailureError =>
  new FailureError(
    `the image cannot be repaired: it has no room left ${purpose}`,
    'It is unchanged. Take out what can be read with xv6 fs get, and pack a larger image.',
  );

export function placeOf({ path, inode, block }: Pick<Problem, 'path' | 'inode' | 'block'>): string {
  const parts = [path, inode !== undefined && `inode ${inode}`, block !== undefined && `block ${block}`];
  return parts.filter(Boolean).join(', ');
}

export const formatProblem = (problem: Problem): string => `${problem.code}: ${placeOf(problem)}: ${problem.message}`;
