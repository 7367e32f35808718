// This file emits code that does many iterations of a fill or copy loop at once.
import { OFFSET_MASK, PAGE_BYTES, READ_TLB, WRITE_TLB } from '../memory/layout.js';
import { entryFor, rangeAt } from '../memory/tlb-entry.js';
import { ifThen, unlikely } from '../wasm/control.js';
import {
  add,
  and,
  coerce,
  copyBytes,
  divU,
  fillBytes,
  geS,
  geU,
  type I32,
  i32,
  isZero,
  ltS,
  ltU,
  mul,
  narrow,
  select,
  sub,
  type Value,
  widenTo,
  widenU,
} from '../wasm/values.js';
import type { BlockBuilder } from './block-builder.js';

/** A loop with fewer iterations than this is faster when run normally. */
const MIN_ITERATIONS = 8;

/** A loop whose every iteration stores one element, just after the last. */
export interface BulkLoop {
  /** How many iterations are sure to jump back to the loop's start, as an unsigned number. */
  readonly iterations: Value;
  readonly instructionsPerIteration: number;
  readonly elementBytes: number;
  readonly to: Value;
  /** What each byte is set to, or where the first element is copied from. */
  readonly source: { readonly byte: I32 } | { readonly from: Value };
  /**
   * Emits the effect of `iterations` on the registers, except those that the next iteration sets before it reads them.
   */
  advance(iterations: Value): void;
}

/**
 * Emits the bulk operation. It stops before anything that would stop normal execution, and early enough that the next
 * iteration cannot fault.
 */
export function skipIterations(block: BlockBuilder, loop: BulkLoop): void {
  const { budget, word, runtime } = block.region;
  const { instructionsPerIteration, elementBytes, source } = loop;
  const wanted = block.materialize(loop.iterations);
  block.when(and(geU(wanted, MIN_ITERATIONS), geS(budget, MIN_ITERATIONS * instructionsPerIteration)), () => {
    const iterations = block.temporary('i32');
    const [length, areEnough] = [mul(iterations, elementBytes), geS(iterations, MIN_ITERATIONS / 2)];
    const atMost = (limit: I32): void => block.emit(iterations.set(select(ltS(limit, iterations), limit, iterations)));
    const keepWithin = (room: I32): void => atMost(block.materialize(sub(divU(room, elementBytes), 1)));
    const capped = (count: Value): I32 => narrow(select(ltU(count, PAGE_BYTES), count, coerce(count.type, PAGE_BYTES)));

    block.emit(iterations.set(capped(wanted)));
    atMost(block.materialize(divU(sub(budget, 1), instructionsPerIteration)));
    const address = block.materialize(loop.to);
    const to = lookUp(block, WRITE_TLB, address);
    if ('from' in source) {
      const from = lookUp(block, READ_TLB, block.materialize(source.from));
      keepWithin(to.room);
      keepWithin(from.room);
      // An overlapping copy to a higher address must stop before it reads what it has written.
      atMost(block.materialize(capped(divU(sub(to.host, from.host), elementBytes))));
      block.emit(ifThen(areEnough, copyBytes(to.host, from.host, length)));
    } else {
      keepWithin(select(to.room, to.room, sub(i32(PAGE_BYTES), and(narrow(address), OFFSET_MASK))));
      const offer = ifThen(isZero(runtime.slowPathFill(address, length, source.byte)), iterations.set(0));
      block.emit(ifThen(areEnough, ifThen(unlikely(isZero(to.room)), offer, fillBytes(to.host, source.byte, length))));
    }
    block.when(areEnough, () => {
      block.emit(budget.set(sub(budget, mul(iterations, instructionsPerIteration))));
      loop.advance(widenTo(word, iterations));
    });
  });
}

/**
 * Looks up an address in the TLB. Returns its host address and the bytes covered from there on, which are 0 on a miss.
 */
function lookUp(block: BlockBuilder, table: number, address: Value): { host: I32; room: I32 } {
  const { word } = block.region;
  const range = rangeAt(word, () => table, block.materialize(entryFor(address)));
  const distance = block.materialize(sub(address, range.start));
  const wide = word === 'i32' ? widenU(distance as I32) : distance;
  return {
    host: block.materialize(add(narrow(distance), range.host)),
    room: block.materialize(select(ltU(wide, range.length), sub(narrow(range.length), narrow(distance)), 0)),
  };
}
