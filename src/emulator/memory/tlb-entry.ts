// A TLB's entries, and the generated code that reads them.
//
// A data entry covers a range of addresses inside one page, so one test rules out a miss, an access that crosses the
// page's end, and a store into translated code. An entry of zeros covers nothing.
import { branch, ifThen, unlikely } from '../wasm/control.js';
import type { Code, Label } from '../wasm/encoder.js';
import {
  add,
  and,
  BYTES_OF,
  eq,
  geU,
  gtU,
  type I32,
  type I64,
  load,
  loadAs,
  narrow,
  or,
  shr,
  type Value,
  type ValueType,
  widenU,
} from '../wasm/values.js';
import { FETCH_TLB, OFFSET_MASK, PAGE_SHIFT, TLB, TLB_ENTRY_BYTES, TLB_TABLE_BYTES } from './layout.js';

/**
 * The byte offsets of a data entry's fields. The entry begins with the first address that it covers. With 32-bit
 * addresses, `length` has room for 64 bits.
 */
export const DATA = { length: 8, host: { i32: 4, i64: 12 } };
/** A fetch entry begins with its page's address, plus 1. */
export const FETCH = { entryTable: 8, host: 12 };

/** Returns the address of the entry for an address, in the first table of the TLB in use. */
export const entryFor = (address: Value): I32 =>
  add(and(shr(narrow(address), PAGE_SHIFT - 4), TLB_TABLE_BYTES - TLB_ENTRY_BYTES), TLB);

/** A data entry's fields. */
export interface Range {
  readonly start: Value;
  readonly host: I32;
  readonly length: I64;
}

/** Reads a data entry. `table` is called only when the code is encoded, so the choice of table can wait. */
export const rangeAt = (word: ValueType, table: () => number, entry: I32): Range => ({
  start: loadAs(word, BYTES_OF[word], entry, table),
  host: load(4, entry, () => table() + DATA.host[word]),
  length: loadAs('i64', word === 'i32' ? 8 : 4, entry, () => table() + DATA.length),
});

/** Branches unless `bytes` bytes, at a distance from the range's start, all lie in it. */
export function unlessCovered(range: Range, distance: Value, bytes: I32, label: Label): Code {
  const leaveIf = (condition: I32): Code => ifThen(unlikely(condition), branch(label));
  if (distance.type === 'i32') return leaveIf(gtU(add(widenU(distance as I32), widenU(bytes)), range.length));
  // The sum of a 64-bit distance and a size can wrap.
  const endsOutside = leaveIf(gtU(add(distance, widenU(bytes)), range.length));
  return [leaveIf(geU(distance, range.length)), bytes.constant === 1 ? [] : endsOutside];
}

export const canFetch = (entry: I32, address: Value): I32 =>
  eq(loadAs(address.type, BYTES_OF[address.type], entry, FETCH_TLB), or(and(address, ~OFFSET_MASK), 1));
export const fetchHostPage = (entry: I32): I32 => load(4, entry, FETCH_TLB + FETCH.host);
export const fetchEntryTable = (entry: I32): I32 => load(4, entry, FETCH_TLB + FETCH.entryTable);
