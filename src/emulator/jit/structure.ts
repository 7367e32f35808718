// Turns a graph of blocks into WebAssembly's nested blocks and loops.
//
// Each strongly connected component becomes a loop, and the same is done again inside it without the edges to its
// head. Then every edge goes forward, or back to the head of a loop around it. An edge into the middle of a loop sets
// `selector`, and the loop's start dispatches on it; a loop with no such edge pays nothing.
import { branch, branchTable, END, openBlock, openLoop } from '../wasm/control.js';
import type { Code, Encoder, Label } from '../wasm/encoder.js';
import { type Local, sub } from '../wasm/values.js';

export class Block {
  /** The block's code, which always ends in a branch. */
  code: Code = [];
  readonly successors = new Set<Block>();
  readonly predecessors = new Set<Block>();
  /** The loops that contain the block, outermost first. */
  loops: Loop[] = [];
  /** The value of the selector that leads here, if control can arrive by dispatch. */
  selectorValue = -1;

  constructor(
    readonly pc: number,
    readonly isEntry: boolean,
  ) {}
}

interface Loop {
  /** The blocks and inner loops, of which the first is the loop's head. */
  readonly parts: Part[];
  /** The label of the loop's start. The loop itself is the label of the block that ends just before it. */
  readonly again: Label;
}

type Part = Block | Loop;

const blocksOf = (part: Part): Block[] => (part instanceof Block ? [part] : part.parts.flatMap(blocksOf));

/** Tarjan's algorithm. Components come in an order in which every edge between them goes forward. */
function components(blocks: readonly Block[]): Block[][] {
  const members = new Set(blocks);
  const order = new Map<Block, number>();
  const stack: Block[] = [];
  const found: Block[][] = [];
  const visit = (block: Block): number => {
    const known = order.get(block);
    if (known !== undefined) return known;
    const depth = stack.push(block) - 1;
    order.set(block, depth);
    let lowest = depth;
    for (const next of block.successors) if (members.has(next)) lowest = Math.min(lowest, visit(next));
    if (lowest < depth) return lowest;
    const component = stack.splice(depth);
    for (const member of component) order.set(member, Infinity);
    found.push(component);
    return Infinity;
  };
  blocks.forEach(visit);
  return found.reverse();
}

function nest(blocks: readonly Block[], loops: Loop[]): Part[] {
  return components(blocks).map((component) => {
    if (component.length === 1 && !component[0].successors.has(component[0])) {
      component[0].loops = loops;
      return component[0];
    }
    const members = new Set(component);
    const isWayIn = (block: Block): number =>
      Number(block.isEntry || [...block.predecessors].some((from) => !members.has(from)));
    const [head, ...rest] = component.sort((a, b) => isWayIn(b) - isWayIn(a) || a.pc - b.pc);
    const loop: Loop = { parts: [head], again: {} };
    head.loops = [...loops, loop];
    loop.parts.push(...nest(rest, head.loops));
    return loop;
  });
}

/**
 * Lays out the blocks, and numbers the entries: the code starts at the block whose `selectorValue` is in `selector`.
 */
export function structure(blocks: readonly Block[], selector: Local): Code {
  const parts = nest(blocks, []);
  const dispatched = new Set(blocks.filter((block) => block.isEntry));
  for (const from of blocks) {
    for (const to of from.successors) {
      if (to.loops.some((loop) => loop.parts[0] !== to && !from.loops.includes(loop))) dispatched.add(to);
    }
  }
  parts
    .flatMap(blocksOf)
    .filter((block) => dispatched.has(block))
    .forEach((block, i) => (block.selectorValue = i));

  const sequence = (within: readonly Part[]): Code => {
    const routes = within
      .slice(1)
      .flatMap((part) => blocksOf(part).flatMap((block) => (dispatched.has(block) ? [{ block, part }] : [])));
    const dispatch =
      routes.length === 0
        ? []
        : branchTable(
            sub(selector, routes[0].block.selectorValue),
            routes.map(({ part }) => part),
            within[0],
          );
    const bodies = within.map((part) => [
      END,
      part instanceof Block ? part.code : [openLoop(part.again), sequence(part.parts), END],
    ]);
    return [within.toReversed().map((part) => openBlock(part)), dispatch, bodies];
  };
  return sequence(parts);
}

/** Returns a jump between two blocks. It may be made before `structure` runs, but must be encoded after. */
export function edge(from: Block, to: Block, selector: Local): Code {
  from.successors.add(to);
  to.predecessors.add(from);
  return (encoder: Encoder) => {
    const entered = to.loops.find((loop) => !from.loops.includes(loop));
    const innermost = to.loops.at(-1);
    const label = entered ?? (innermost?.parts[0] === to ? innermost.again : to);
    encoder.write([label === to ? [] : selector.set(to.selectorValue), branch(label)]);
  };
}
