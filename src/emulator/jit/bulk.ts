// Many turns of a loop that fills or copies memory, done at once.
import { PAGE_BYTES } from '../../targets/index.js';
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
import { READ_TLB, WRITE_TLB } from './layout.js';
import { entryFor, rangeAt } from './look-up.js';

/** Fewer are faster one by one. */
const MIN_TURNS = 8;

/** A loop whose every turn stores one element, just after the last. */
export interface BulkLoop {
  /** Turns that are sure to jump back to its start, unsigned. */
  readonly turns: Value;
  readonly instructionsPerTurn: number;
  readonly elementBytes: number;
  readonly to: Value;
  /** What each byte is set to, or where the first element is copied from. */
  readonly source: { readonly byte: I32 } | { readonly from: Value };
  /** Emits what so many turns do to the registers, but for those that the next turn sets before it reads them. */
  advance(turns: Value): void;
}

/** It stops short of anything that plain execution would stop at, and so that the next turn cannot fault. */
export function skipTurns(block: BlockBuilder, loop: BulkLoop): void {
  const { budget, word } = block.region;
  const { instructionsPerTurn, elementBytes, source } = loop;
  const wanted = block.hold(loop.turns);
  block.when(and(geU(wanted, MIN_TURNS), geS(budget, MIN_TURNS * instructionsPerTurn)), () => {
    const turns = block.temporary('i32');
    const atMost = (limit: I32): void => block.emit(turns.set(select(ltS(limit, turns), limit, turns)));
    const hostOf = (table: number, given: Value): I32 => {
      const address = block.hold(given);
      const range = rangeAt(word, () => table, block.hold(entryFor(address)));
      const distance = block.hold(sub(address, range.start));
      const wide = word === 'i32' ? widenU(distance as I32) : distance;
      const room = select(ltU(wide, range.length), sub(narrow(range.length), narrow(distance)), 0);
      atMost(block.hold(sub(divU(room, elementBytes), 1)));
      return block.hold(add(narrow(distance), range.host));
    };
    const capped = (count: Value): I32 => narrow(select(ltU(count, PAGE_BYTES), count, coerce(count.type, PAGE_BYTES)));

    block.emit(turns.set(capped(wanted)));
    atMost(block.hold(divU(sub(budget, 1), instructionsPerTurn)));
    const to = hostOf(WRITE_TLB, loop.to);
    const from = 'from' in source ? hostOf(READ_TLB, source.from) : source.byte;
    // A copy upwards soon reads what it has written.
    if ('from' in source) atMost(block.hold(capped(divU(sub(to, from), elementBytes))));
    block.when(geS(turns, MIN_TURNS / 2), () => {
      block.emit(('from' in source ? copyBytes : fillBytes)(to, from, mul(turns, elementBytes)));
      block.emit(budget.set(sub(budget, mul(turns, instructionsPerTurn))));
      loop.advance(widenTo(word, turns));
    });
  });
}
