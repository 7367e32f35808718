// The WebAssembly memory that translated code runs in:
//
//   | control words | registers | read TLB | write TLB | fetch TLB | entry tables | guest RAM |
import { PAGE_BYTES } from '../../targets/index.js';
import { Global } from '../wasm/values.js';

export const PAGE_SHIFT = 12;
export const OFFSET_MASK = PAGE_BYTES - 1;
export const pageOf = (address: number): number => (address & ~OFFSET_MASK) >>> 0;

/** Instructions that may still run. It goes below zero, since it is checked only at checkpoints. */
export const BUDGET = new Global('i32', 0);
/** A `Stop`. */
export const STOP = new Global('i32', 4);
/** With `Stop.trap`: a number whose meaning is the instruction set's. */
export const TRAP = new Global('i32', 8);

/** A thread's whole state: the pc, then whatever the instruction set keeps. */
export const CONTEXT = 64;
export const PC = new Global('i32', CONTEXT);
export const REGISTERS = CONTEXT + 8;

export const Stop = {
  none: 0,
  budget: 1,
  trap: 2,
  /** An access was refused. */
  fault: 3,
  /** The instruction at the pc must be translated afresh, and run alone. */
  step: 4,
} as const;

export const TLB_ENTRIES = 256;
export const TLB_ENTRY_BYTES = 16;
export const TLB_BYTES = TLB_ENTRIES * TLB_ENTRY_BYTES;
export const READ_TLB = 0x1000;
export const WRITE_TLB = READ_TLB + TLB_BYTES;
export const FETCH_TLB = WRITE_TLB + TLB_BYTES;

/** A page's entry table has a word for each of its bytes: 0, or a region's slot << 16 | its entry for that byte. */
export const ENTRY_TABLES = 0x10000;
export const ENTRY_TABLE_BYTES = 4 * PAGE_BYTES;
export const MAX_CODE_PAGES = 1024;
export const MAX_REGIONS = 4096;

export const RAM = ENTRY_TABLES + MAX_CODE_PAGES * ENTRY_TABLE_BYTES;
