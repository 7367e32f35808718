import { type Instruction, nextPc } from './isa.js';
import { pageOf } from './layout.js';

/** More places than this are not worth comparing a return address with. */
const MAX_PREDICTED_RETURNS = 8;

/** The instructions of one page that become one WebAssembly function. */
export interface RegionPlan<I extends Instruction = Instruction> {
  readonly instructions: ReadonlyMap<number, I>;
  /** Where the region can be entered: its roots, and wherever a time slice can end inside it. */
  readonly entries: ReadonlySet<number>;
  /** Where its blocks start. */
  readonly leaders: ReadonlySet<number>;
  /** For each return instruction, the addresses in the region that it is likely to go to. */
  readonly returns: ReadonlyMap<number, readonly number[]>;
}

/** Where control can go inside a function; calls and traps are dead ends. */
function successors(instruction: Instruction): number[] {
  const { flow, target } = instruction;
  const targets = target !== undefined && flow !== 'call' ? [target] : [];
  return flow === 'next' ? [...targets, nextPc(instruction)] : targets;
}

function reach<I extends Instruction>(
  roots: Iterable<number>,
  at: (pc: number) => I | undefined,
  onward: (instruction: I) => number[],
): Map<number, I> {
  const found = new Map<number, I>();
  const pending = [...roots];
  for (let pc = pending.pop(); pc !== undefined; pc = pending.pop()) {
    const instruction = found.has(pc) ? undefined : at(pc);
    if (!instruction) continue;
    found.set(pc, instruction);
    pending.push(...onward(instruction));
  }
  return found;
}

/**
 * Everything that jumps can reach from the roots without leaving their page. Roots are addresses that have run.
 * What follows a call is included only if it is a root: after a call that never returns there may be data.
 */
export function planRegion<I extends Instruction>(
  roots: readonly number[],
  decodeAt: (pc: number) => I | undefined,
): RegionPlan<I> {
  const page = pageOf(roots[0]);
  const instructions = reach(roots, (pc) => (pageOf(pc) === page ? decodeAt(pc) : undefined), successors);
  const entries = new Set(roots.filter((root) => instructions.has(root)));
  const leaders = new Set(entries);
  const fallenInto = new Set<number>();
  const returnSites = new Map<number, number[]>();

  for (const instruction of instructions.values()) {
    const { pc, flow, target } = instruction;
    const next = nextPc(instruction);
    if (flow === 'next' && instructions.has(next)) {
      // Two instructions end at one address if a jump skips a prefix.
      if (fallenInto.has(next)) leaders.add(next);
      fallenInto.add(next);
    }
    if (target === undefined || !instructions.has(target)) continue;
    leaders.add(target);
    if (target <= pc) entries.add(target);
    if (flow === 'call' && entries.has(next)) returnSites.set(target, [...(returnSites.get(target) ?? []), next]);
  }

  const returns = new Map<number, number[]>();
  for (const [callee, sites] of returnSites) {
    const body = reach(
      [callee],
      (pc) => instructions.get(pc),
      (each) => (each.flow === 'call' ? [nextPc(each)] : successors(each)),
    );
    for (const { pc, flow } of body.values()) {
      if (flow === 'return') returns.set(pc, [...(returns.get(pc) ?? []), ...sites].slice(0, MAX_PREDICTED_RETURNS));
    }
  }
  return { instructions, entries, leaders, returns };
}

/** One instruction, which leaves the region even if it jumps to itself. */
export function planStep<I extends Instruction>(instruction: I): RegionPlan<I> {
  const only = new Set([instruction.pc]);
  return { instructions: new Map([[instruction.pc, instruction]]), entries: only, leaders: only, returns: new Map() };
}
