import { type Instruction, nextPc } from './isa.js';
import { pageOf } from './layout.js';

/** More places than this are not worth comparing a return address with. */
const MAX_PREDICTED_RETURNS = 8;
const MAX_COLD_BYTES = 256;

/** The instructions of one page that become one WebAssembly function. */
export interface RegionPlan<I extends Instruction = Instruction> {
  /** A hot region is slow to translate and fast to run. In any other, a backward jump leaves the region. */
  readonly isHot: boolean;
  readonly instructions: ReadonlyMap<number, I>;
  /** Where it can be entered. */
  readonly entries: ReadonlySet<number>;
  /** Where its blocks start. */
  readonly leaders: ReadonlySet<number>;
  /** For each return instruction, the addresses in the region that it is likely to go to. */
  readonly returns: ReadonlyMap<number, readonly number[]>;
}

type Decoder<I> = (pc: number) => I | undefined;

/** Where control can go inside a function; calls and traps are dead ends. */
function successors(instruction: Instruction): number[] {
  const { flow, target } = instruction;
  const targets = target !== undefined && flow !== 'call' ? [target] : [];
  return flow === 'next' ? [...targets, nextPc(instruction)] : targets;
}

/** It stays in the page of the first root. */
function reach<I extends Instruction>(
  roots: readonly number[],
  at: Decoder<I>,
  onward: (instruction: I) => number[],
): Map<number, I> {
  const found = new Map<number, I>();
  const pending = [...roots];
  for (let pc = pending.pop(); pc !== undefined; pc = pending.pop()) {
    const instruction = found.has(pc) || pageOf(pc) !== pageOf(roots[0]) ? undefined : at(pc);
    if (!instruction) continue;
    found.set(pc, instruction);
    pending.push(...onward(instruction));
  }
  return found;
}

function leadersOf(instructions: ReadonlyMap<number, Instruction>, roots: readonly number[]): Set<number> {
  const leaders = new Set(roots);
  const fallenInto = new Set<number>();
  for (const instruction of instructions.values()) {
    if (instruction.target !== undefined) leaders.add(instruction.target);
    if (instruction.flow !== 'next') continue;
    // Two instructions end at one address if a jump skips a prefix.
    const next = nextPc(instruction);
    (fallenInto.has(next) ? leaders : fallenInto).add(next);
  }
  return new Set([...leaders].filter((pc) => instructions.has(pc)));
}

/** One instruction, for a single step. */
export function planStep<I extends Instruction>(instruction: I): RegionPlan<I> {
  const only = new Set([instruction.pc]);
  return {
    isHot: false,
    instructions: new Map([[instruction.pc, instruction]]),
    entries: only,
    leaders: only,
    returns: new Map(),
  };
}

/** The code from `root` to the first jump that is always taken. Most code runs too little to deserve more. */
export function planCold<I extends Instruction>(root: number, decodeAt: Decoder<I>): RegionPlan<I> {
  const instructions = reach([root], decodeAt, (each) =>
    each.flow === 'next' && each.pc < root + MAX_COLD_BYTES ? [nextPc(each)] : [],
  );
  const entries = new Set(instructions.has(root) ? [root] : []);
  return { isHot: false, instructions, entries, leaders: leadersOf(instructions, [root]), returns: new Map() };
}

/**
 * Everything that jumps can reach from the roots, which are addresses that have run. What follows a call is included
 * only if it is a root: after a call that never returns there may be data.
 */
export function planHot<I extends Instruction>(roots: readonly number[], decodeAt: Decoder<I>): RegionPlan<I> {
  const instructions = reach(roots, decodeAt, successors);
  const known: Decoder<I> = (pc) => instructions.get(pc);
  const all = [...instructions.values()];
  const calls = all.filter((each) => each.flow === 'call' && roots.includes(nextPc(each)));

  const returns = new Map<number, number[]>();
  for (const callee of new Set(calls.flatMap(({ target }) => target ?? []))) {
    if (!instructions.has(callee)) continue;
    const sites = calls.filter(({ target }) => target === callee).map(nextPc);
    const body = reach([callee], known, (each) => (each.flow === 'call' ? [nextPc(each)] : successors(each)));
    for (const { pc, flow } of body.values()) {
      if (flow === 'return') returns.set(pc, [...(returns.get(pc) ?? []), ...sites].slice(0, MAX_PREDICTED_RETURNS));
    }
  }

  // An entry in the middle of a loop slows the loop. So a root that the region reaches by itself is no entry: when a
  // time slice ends there, cold code carries on, and comes back at the next call or the next turn of a plain loop.
  const reachedInside = new Set([...all.flatMap(successors), ...[...returns.values()].flat()]);
  const callees = new Set(all.flatMap(({ flow, target }) => (flow === 'call' ? (target ?? []) : [])));
  const entries = new Set(
    roots.filter((root) => instructions.has(root) && (callees.has(root) || !reachedInside.has(root))),
  );
  for (const { pc, flow, target } of all) {
    if (flow === 'call' || target === undefined || target > pc || entries.has(target)) continue;
    if (reach([target], known, successors).has(pc)) entries.add(target);
  }
  // Whatever no entry leads to must be one after all: a loop whose only calls go to other pages, say.
  const linked = (each: I): number[] => [
    ...successors(each),
    ...(each.flow === 'call' && each.target !== undefined ? [each.target] : []),
    ...(returns.get(each.pc) ?? []),
  ];
  let covered = reach([...entries], known, linked);
  for (const root of roots) {
    if (!covered.has(root) && instructions.has(root)) covered = reach([...entries.add(root)], known, linked);
  }
  return {
    isHot: true,
    instructions,
    entries,
    leaders: leadersOf(instructions, [...entries, ...[...returns.values()].flat()]),
    returns,
  };
}
