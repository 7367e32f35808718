import { type Instruction, nextPc } from './instruction.js';

/**
 * `step`: it runs one instruction, and leaves. `cold`: a function without its loops, cheap to translate. `fused`: what
 * follows one busy entry, with copies of the small functions that it calls, from any page. `hot`: all of a page's code
 * that has run, for recursion.
 */
export type Tier = 'step' | 'cold' | 'hot' | 'fused';

/** One copy of an instruction in a region. */
export class InstructionNode<I extends Instruction = Instruction> {
  /** By address, where control goes on without leaving the region. After a computed jump, these are guesses. */
  readonly edges = new Map<number, InstructionNode<I>>();
  isEntry = false;

  constructor(readonly instruction: I) {}
}

/** The instructions that become one WebAssembly function. */
export interface RegionPlan<I extends Instruction = Instruction> {
  readonly tier: Tier;
  readonly nodes: readonly InstructionNode<I>[];
}

export type Decoder<I> = (pc: number) => I | undefined;

/** Where control can go inside a function; calls and traps are dead ends. */
export function successors(instruction: Instruction): number[] {
  const { flow, target } = instruction;
  const targets = target !== undefined && flow !== 'call' ? [target] : [];
  return flow === 'next' ? [...targets, nextPc(instruction)] : targets;
}

/** The same, if every call returns. */
export const successorsOverCalls = (instruction: Instruction): number[] =>
  instruction.flow === 'call' ? [nextPc(instruction)] : successors(instruction);

/** Nearest first, and no more than `limit`. */
export function reachable<I extends Instruction>(
  roots: readonly number[],
  at: Decoder<I>,
  onward: (instruction: I) => number[],
  limit = Infinity,
): Map<number, I> {
  const found = new Map<number, I>();
  const pending = [...roots];
  for (let i = 0; i < pending.length && found.size < limit; i++) {
    const instruction = found.has(pending[i]) ? undefined : at(pending[i]);
    if (!instruction) continue;
    found.set(pending[i], instruction);
    pending.push(...onward(instruction));
  }
  return found;
}

/** A site for each instruction, joined to those of its `onward` addresses that are among them. */
export function link<I extends Instruction>(
  instructions: ReadonlyMap<number, I>,
  onward: (instruction: I) => number[],
): Map<number, InstructionNode<I>> {
  const nodes = new Map<number, InstructionNode<I>>();
  for (const [pc, instruction] of instructions) nodes.set(pc, new InstructionNode(instruction));
  for (const node of nodes.values()) {
    for (const pc of onward(node.instruction)) {
      const next = nodes.get(pc);
      if (next) node.edges.set(pc, next);
    }
  }
  return nodes;
}

/** The sites that start a block. Any other is reached from one site alone, as its only way on or by falling through. */
export function leadersOf<I extends Instruction>({ nodes }: RegionPlan<I>): Set<InstructionNode<I>> {
  const leaders = new Set(nodes.filter((node) => node.isEntry));
  const continued = new Set<InstructionNode<I>>();
  for (const { instruction, edges } of nodes) {
    for (const [pc, node] of edges) {
      const isStraight = instruction.flow === 'next' ? pc !== instruction.target : edges.size === 1;
      (isStraight && !continued.has(node) ? continued : leaders).add(node);
    }
  }
  return leaders;
}
