// A data entry covers a range of addresses inside one page, so one comparison rules out a miss, an access that
// crosses the page's end, and a store into translated code. An entry of zeros covers nothing.
import { add, and, eq, gtU, type I32, type I64, load, load64, or, shr, widenU } from '../wasm/values.js';
import {
  FETCH_TLB,
  OFFSET_MASK,
  PAGE_SHIFT,
  pageOf,
  RAM,
  READ_TLB,
  TLB_BYTES,
  TLB_ENTRIES,
  TLB_ENTRY_BYTES,
  WRITE_TLB,
} from './layout.js';

/** Byte offsets in an entry. `length` has 64 bits, so that adding an access's size to its offset cannot wrap. */
const DATA = { start: 0, host: 4, length: 8 };
const FETCH = { tag: 0, host: 4, entryTable: 8 };

const entryOffset = (address: number): number => ((address >>> PAGE_SHIFT) % TLB_ENTRIES) * TLB_ENTRY_BYTES;

export class Tlb {
  private filled: number[] = [];

  constructor(private readonly words: Int32Array) {}

  fillData(table: typeof READ_TLB | typeof WRITE_TLB, start: number, length: number, physical: number): void {
    this.fill(table + entryOffset(start), start, RAM + physical, length);
  }

  fillFetch(address: number, physicalPage: number, entryTable: number): void {
    this.fill(FETCH_TLB + entryOffset(address), pageOf(address) | 1, RAM + physicalPage, entryTable);
  }

  flush(): void {
    if (this.filled.length > TLB_ENTRIES) this.words.fill(0, READ_TLB / 4, (FETCH_TLB + TLB_BYTES) / 4);
    else for (const entry of this.filled) this.words[entry] = this.words[entry + 2] = 0;
    this.filled = [];
  }

  private fill(at: number, first: number, second: number, third: number): void {
    const entry = at / 4;
    this.words[entry] = first;
    this.words[entry + 1] = second;
    this.words[entry + 2] = third;
    if (this.filled.length <= TLB_ENTRIES) this.filled.push(entry);
  }
}

// The same look-ups as generated code. `entry` is the result of `entryFor`, held in a local or constant.

export const entryFor = (address: I32): I32 => and(shr(address, PAGE_SHIFT - 4), TLB_BYTES - TLB_ENTRY_BYTES);

/** A data entry's fields. */
export interface Range {
  readonly start: I32;
  readonly host: I32;
  readonly length: I64;
}

/** `table` is asked when the code is encoded. */
export const rangeAt = (table: () => number, entry: I32): Range => ({
  start: load(4, entry, () => table() + DATA.start),
  host: load(4, entry, () => table() + DATA.host),
  length: load64(entry, () => table() + DATA.length),
});

/** Whether `bytes` bytes, at a distance from the range's start, do not all lie in it. */
export const misses = (range: Range, distance: I32, bytes: I32): I32 =>
  gtU(add(widenU(distance), widenU(bytes)), range.length);

export const canFetch = (entry: I32, address: I32): I32 =>
  eq(load(4, entry, FETCH_TLB + FETCH.tag), or(and(address, ~OFFSET_MASK), 1));
export const fetchHostPage = (entry: I32): I32 => load(4, entry, FETCH_TLB + FETCH.host);
export const fetchEntryTable = (entry: I32): I32 => load(4, entry, FETCH_TLB + FETCH.entryTable);
