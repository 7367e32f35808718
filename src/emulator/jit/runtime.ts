import { branch, END, ifThen, likely, openLoop, RETURN, unlikely } from '../wasm/control.js';
import type { Code } from '../wasm/encoder.js';
import { type Callable, FunctionBuilder, type HostFunction, inSlot, ModuleBuilder } from '../wasm/module.js';
import { add, and, eq, type I32, i32, isZero, load, shl, shr, type Size, store, sub } from '../wasm/values.js';
import { MAX_REGIONS, OFFSET_MASK, PC, READ_TLB, STOP, WRITE_TLB } from './layout.js';
import { canFetch, entryFor, fetchEntryTable, misses, rangeAt } from './tlb.js';

/** Accesses that the TLB does not cover. Each may set `STOP`; `store` returns it. */
export interface MissHandlers {
  load(address: number, size: number, forUpdate: number): number;
  store(address: number, size: number, value: number): number;
}

/** The helpers: as in `MissHandlers`, but they look in the TLB first. */
export const carefulLoad = inSlot(i32(0));
export const carefulStore = inSlot(i32(1));

/**
 * The WebAssembly that all regions share. Only the dispatcher imports the table of regions: making an instance costs
 * time in proportion to the tables it imports.
 */
export class Runtime {
  readonly regions = new WebAssembly.Table({ element: 'anyfunc', initial: MAX_REGIONS });
  /** Runs regions from `PC` until one stops, or the next has no entry. */
  readonly dispatch: HostFunction;
  /** Regions call these through a table, since the host compiles a wrapper for each function that a module imports. */
  readonly helpers = new WebAssembly.Table({ element: 'anyfunc', initial: 2 });

  constructor(
    readonly memory: WebAssembly.Memory,
    handlers: MissHandlers,
  ) {
    const module = new ModuleBuilder(memory, this.regions);
    const loadMiss = module.importFunction(handlers.load, 3);
    const storeMiss = module.importFunction(handlers.store, 3);
    const [dispatch, ...helpers] = module.instantiate([dispatcher(), loader(loadMiss), storer(storeMiss)]);
    this.dispatch = dispatch;
    helpers.forEach((helper, slot) => this.helpers.set(slot, helper));
  }
}

const returning = (value: I32): Code => [value.code, RETURN];

function dispatcher(): FunctionBuilder {
  const fn = new FunctionBuilder(0);
  const [pc, tlbEntry, entry] = [fn.local('i32'), fn.local('i32'), fn.local('i32')];
  const leaveIf = (condition: I32): Code => ifThen(unlikely(condition), [PC.set(pc), returning(i32(0))]);
  const again = {};
  fn.body = [
    pc.set(PC),
    openLoop(again),
    tlbEntry.set(entryFor(pc)),
    leaveIf(isZero(canFetch(tlbEntry, pc))),
    entry.set(load(4, add(fetchEntryTable(tlbEntry), shl(and(pc, OFFSET_MASK), 2)))),
    leaveIf(isZero(entry)),
    pc.set(inSlot(shr(entry, 16))(and(entry, 0xffff))),
    leaveIf(STOP),
    branch(again),
    END,
    i32(0).code,
  ];
  return fn;
}

/** For a function of (address, size, ...): code that runs `access` if the TLB covers them. */
function ifCovered(fn: FunctionBuilder, table: number, access: (size: Size, host: I32) => Code): Code {
  const [address, size] = fn.parameters;
  const [entry, distance] = [fn.local('i32'), fn.local('i32')];
  const range = rangeAt(() => table, entry);
  const bySize = ([4, 1, 2] as const).map((each) => ifThen(eq(size, each), access(each, add(distance, range.host))));
  return [
    entry.set(entryFor(address)),
    distance.set(sub(address, range.start)),
    ifThen(likely(isZero(misses(range, distance, size))), bySize),
  ];
}

function loader(miss: Callable): FunctionBuilder {
  const fn = new FunctionBuilder(3);
  const [, , forUpdate] = fn.parameters;
  const read = (size: Size, host: I32): Code => returning(load(size, host));
  fn.body = [
    ifThen(forUpdate, ifCovered(fn, WRITE_TLB, read), ifCovered(fn, READ_TLB, read)),
    miss(...fn.parameters).code,
  ];
  return fn;
}

function storer(miss: Callable): FunctionBuilder {
  const fn = new FunctionBuilder(3);
  const [, , value] = fn.parameters;
  fn.body = [
    ifCovered(fn, WRITE_TLB, (size, host) => [store(size, host, 0, value), returning(i32(0))]),
    miss(...fn.parameters).code,
  ];
  return fn;
}
