import { concat, roundUp } from '../../bytes.js';
import { PAGE_BYTES } from '../../targets/index.js';
import type { Global } from '../wasm/values.js';
import { type CodePage, CodePages } from './code-pages.js';
import type { Access, Isa, Mmu } from './isa.js';
import { BUDGET, OFFSET_MASK, pageOf, PC, RAM, READ_TLB, Stop, STOP, TRAP, WRITE_TLB } from './layout.js';
import { RegionCache } from './region-cache.js';
import { Runtime } from './runtime.js';
import { Tlb } from './tlb.js';

/** Why `run` returned. After a trap or a fault the pc is at the instruction, which has had no effect. */
export type Exit =
  | { readonly kind: 'budget' }
  | { readonly kind: 'trap'; readonly code: number }
  | { readonly kind: 'fault'; readonly address: number; readonly access: Access };

/** Instructions between looks at the pc. Returning this often also lets the host swap in its optimised code. */
const SAMPLE_INTERVAL = 250_000;
/** Translating is slow, and takes no guest time. After this much of it, the host gets a turn. */
export const WORK_PER_RUN = 2000;
const WASM_PAGE_BYTES = 0x10000;

/** Runs guest code by translating it to WebAssembly. There is no interpreter. */
export class Engine {
  readonly ram: Uint8Array;
  /** The whole WebAssembly memory, as laid out in layout.ts. */
  readonly words: Int32Array;
  /** Completed so far. */
  instructions = 0;

  private readonly tlb: Tlb;
  private readonly runtime: Runtime;
  private readonly regions: RegionCache;
  private readonly pages: CodePages;
  private mmu: Mmu = { translate: () => -1 };
  private lastFault: Exit = { kind: 'budget' };
  private isStepping = false;
  private nextSample = SAMPLE_INTERVAL;

  constructor(
    private readonly isa: Isa,
    ramBytes: number,
  ) {
    const size = roundUp(RAM + ramBytes, WASM_PAGE_BYTES) / WASM_PAGE_BYTES;
    const memory = new WebAssembly.Memory({ initial: size, maximum: size });
    this.ram = new Uint8Array(memory.buffer, RAM, ramBytes);
    this.words = new Int32Array(memory.buffer);
    this.tlb = new Tlb(this.words);
    this.pages = new CodePages(this.words);
    this.runtime = new Runtime(memory, {
      load: (address, size, forUpdate) => this.loadMiss(address >>> 0, size, forUpdate ? 'write' : 'read'),
      store: (address, size, value) => this.storeMiss(address >>> 0, size, value),
    });
    this.regions = new RegionCache(isa, this.runtime);
  }

  get translationWork(): number {
    return this.regions.work;
  }

  get(variable: Global): number {
    return this.words[variable.address / 4] >>> 0;
  }

  set(variable: Global, value: number): void {
    this.words[variable.address / 4] = value;
  }

  /** Call it again whenever the MMU takes a mapping away. */
  useMmu(mmu: Mmu): void {
    this.mmu = mmu;
    this.tlb.flush();
  }

  /** Whoever writes to `ram` says so first, a page at a time. Returns whether that discarded translated code. */
  willWrite(physical: number, length: number): boolean {
    const page = this.pages.at(physical);
    const offset = physical & OFFSET_MASK;
    if (!page || (length < PAGE_BYTES && !page.translated.subarray(offset, offset + length).includes(1))) return false;
    this.pages.detach(page);
    this.tlb.flush();
    return true;
  }

  /** Runs until a trap, a fault, or the first checkpoint after `budget` instructions. Much translating ends it sooner. */
  run(budget: number): Exit {
    const end = this.instructions + budget;
    const tiredAt = this.translationWork + WORK_PER_RUN;
    for (let mustStep = false; ;) {
      const slice = Math.min(end, this.nextSample) - this.instructions;
      this.set(BUDGET, slice);
      this.set(STOP, Stop.none);
      if (mustStep) this.step();
      else this.runtime.dispatch();
      this.instructions += slice - (this.get(BUDGET) | 0);

      const stop = this.get(STOP);
      if (stop === Stop.trap) return { kind: 'trap', code: this.get(TRAP) };
      if (stop === Stop.fault) return this.lastFault;
      if (stop === Stop.budget && this.instructions >= this.nextSample) this.sample();
      if (stop === Stop.budget && this.instructions >= end) return { kind: 'budget' };
      // Only short of the budget: past it, the caller would take this place for a checkpoint.
      if (this.translationWork > tiredAt && this.instructions < end) return { kind: 'budget' };
      mustStep = stop === Stop.step || (stop === Stop.none && !this.prepare(this.get(PC)));
    }
  }

  /** The bytes from `address` that an instruction could take, up to the first that cannot be fetched. */
  fetch(address: number, length = this.isa.maxInstructionBytes): Uint8Array {
    const physical = this.mmu.translate(address, 'fetch');
    if (physical < 0) return new Uint8Array();
    const inPage = Math.min(length, PAGE_BYTES - (address & OFFSET_MASK));
    const first = this.ram.subarray(physical, physical + inPage);
    return inPage === length ? first : concat([first, this.fetch((address + inPage) >>> 0, length - inPage)]);
  }

  /** Makes sure that the dispatcher finds an entry for `pc`. False if there can be none. */
  private prepare(pc: number): boolean {
    const page = this.codePage(pc);
    if (!page) return false;
    if (page.hasEntry(pc)) return true;
    const region =
      this.regions.find(pc, this.ram.subarray(page.physical)) ?? this.regions.createCold(pc, this.codeOf(page));
    if (!region) return false;
    page.install(region);
    this.afterInstall(page);
    return true;
  }

  /** Code is first translated in small pieces. A page where time is spent is translated again, as one hot region. */
  private sample(): void {
    this.nextSample = this.instructions + SAMPLE_INTERVAL;
    const page = this.codePage(this.get(PC));
    if (!page?.warm()) return;
    const region = this.regions.createHot([...page.roots], this.codeOf(page));
    if (region) page.install(region);
    this.afterInstall(page);
  }

  /** The write TLB may cover bytes that are now translated. */
  private afterInstall(page: CodePage): void {
    this.tlb.flush();
    this.tlb.fillFetch(page.virtual, page.physical, page.entryTable);
  }

  private codeOf(page: CodePage): Uint8Array {
    return this.fetch(page.virtual, PAGE_BYTES + this.isa.maxInstructionBytes - 1);
  }

  /** Also makes room for one more region. */
  private codePage(address: number): CodePage | undefined {
    if (this.regions.isFull || this.pages.isFull) {
      if (this.regions.isFull) this.regions.clear();
      this.pages.detachAll();
      this.tlb.flush();
    }
    const physical = this.mmu.translate(address, 'fetch');
    if (physical < 0) return undefined;
    if (this.pages.at(physical)?.virtual !== pageOf(address)) this.willWrite(pageOf(physical), PAGE_BYTES);
    const page = this.pages.at(physical) ?? this.pages.attach(address, physical);
    this.tlb.fillFetch(address, page.physical, page.entryTable);
    return page;
  }

  private step(): void {
    const pc = this.get(PC);
    // If the instruction runs into the next page, this lets its region check those bytes next time.
    this.codePage((pc + this.isa.maxInstructionBytes - 1) >>> 0);
    const bytes = this.fetch(pc);
    const run = this.regions.step(pc, bytes);
    if (!run) return this.fault((pc + bytes.length) >>> 0, 'fetch');
    this.isStepping = true;
    this.set(PC, run(0));
    this.isStepping = false;
  }

  private fault(address: number, access: Access): void {
    this.lastFault = { kind: 'fault', address, access };
    this.set(STOP, Stop.fault);
  }

  private loadMiss(address: number, size: number, access: 'read' | 'write'): number {
    const places = this.locate(address, size, access);
    return places ? places.reduceRight((value, physical) => (value << 8) | this.ram[physical], 0) : 0;
  }

  private storeMiss(address: number, size: number, value: number): number {
    this.locate(address, size, 'write')?.forEach((physical, i) => (this.ram[physical] = value >>> (8 * i)));
    return this.get(STOP);
  }

  /** The physical address of each byte of an access. Undefined, with `STOP` set, if it cannot go ahead. */
  private locate(address: number, size: number, access: 'read' | 'write'): number[] | undefined {
    const places: number[] = [];
    for (let i = 0; i < size; i++) {
      const at = (address + i) >>> 0;
      const physical = i > 0 && at & OFFSET_MASK ? places[i - 1] + 1 : this.mmu.translate(at, access);
      if (physical < 0) return void this.fault(at, access);
      places.push(physical);
    }
    const [first] = places;
    if (access === 'read') {
      this.tlb.fillData(READ_TLB, pageOf(address), PAGE_BYTES, pageOf(first));
      return places;
    }
    // The running region may be the code that is overwritten, so the store is made by a step of its own.
    const overwritesCode = places.filter((physical) => this.willWrite(physical, 1)).length > 0;
    if (overwritesCode && !this.isStepping) return void this.set(STOP, Stop.step);

    const translated = this.pages.at(first)?.translated;
    const offset = first & OFFSET_MASK;
    const start = translated ? translated.lastIndexOf(1, offset) + 1 : 0;
    const end = translated ? translated.indexOf(1, offset) : -1;
    this.tlb.fillData(WRITE_TLB, pageOf(address) + start, (end < 0 ? PAGE_BYTES : end) - start, pageOf(first) + start);
    return places;
  }
}
