import { PAGE_BYTES } from '../../targets/index.js';
import type { HostFunction } from '../wasm/module.js';
import { planCold, planHot, planStep, type RegionPlan } from './discover.js';
import type { Instruction, Isa } from './isa.js';
import { MAX_REGIONS, OFFSET_MASK } from './layout.js';
import type { Runtime } from './runtime.js';
import { translate, type Translation } from './translate.js';

/** Programs tend to start at the same addresses; a look-up compares the bytes of this many. */
const MAX_CANDIDATES = 32;
/** Compiling even an empty module takes as long as translating this many instructions. */
const WORK_PER_MODULE = 10;

/** A translation of some of a page's code. It serves any physical page with the same bytes at the same address. */
export interface Region {
  readonly slot: number;
  readonly isHot: boolean;
  readonly roots: readonly number[];
  readonly entries: ReadonlyMap<number, number>;
  /** What it was translated from, as runs of bytes at offsets in the page. */
  readonly source: readonly { offset: number; bytes: Uint8Array }[];
}

/** Translations, keyed by the bytes translated, so that fork and exec find them again. */
export class RegionCache {
  /** The effort of all translations so far, in instructions. */
  work = 0;
  private readonly byEntry = new Map<number, Region[]>();
  private readonly steps = new Map<string, HostFunction>();
  /** Slot 0 stays empty, since an entry of 0 means none. */
  private nextSlot = 1;

  constructor(
    private readonly isa: Isa,
    private readonly runtime: Runtime,
  ) {}

  get isFull(): boolean {
    return this.nextSlot + this.steps.size >= MAX_REGIONS;
  }

  clear(): void {
    while (this.nextSlot > 1) this.runtime.regions.set(--this.nextSlot, null);
    this.byEntry.clear();
    this.steps.clear();
  }

  /** A region that can be entered at `pc` and matches `code`: the newest hot one, or else a cold one. */
  find(pc: number, code: Uint8Array): Region | undefined {
    return this.byEntry
      .get(pc)
      ?.find(({ source }) => source.every(({ offset, bytes }) => matches(code, offset, bytes)));
  }

  /** `code` is the root's page and what could be fetched of the next. Undefined if the root has no whole instruction. */
  createCold(root: number, code: Uint8Array): Region | undefined {
    return this.create(planCold(root, this.decoderOf(code)), [root], code);
  }

  createHot(roots: readonly number[], code: Uint8Array): Region | undefined {
    return this.create(planHot(roots, this.decoderOf(code)), roots, code);
  }

  /** A function that runs the one instruction at the start of `bytes`. Undefined if they end inside it. */
  step(pc: number, bytes: Uint8Array): HostFunction | undefined {
    const instruction = this.isa.decode(bytes, 0, pc);
    if (!instruction) return undefined;
    const key = `${pc}:${bytes.subarray(0, instruction.length).join()}`;
    const run = this.steps.get(key) ?? this.translate(planStep(instruction)).run;
    this.steps.set(key, run);
    return run;
  }

  private translate(plan: RegionPlan, code?: Uint8Array): Translation {
    this.work += WORK_PER_MODULE + plan.instructions.size;
    return translate(this.isa, this.runtime, plan, code);
  }

  private decoderOf(code: Uint8Array): (pc: number) => Instruction | undefined {
    return (pc) => this.isa.decode(code, pc & OFFSET_MASK, pc);
  }

  private create(plan: RegionPlan, roots: readonly number[], code: Uint8Array): Region | undefined {
    if (plan.entries.size === 0) return undefined;
    const { run, entries } = this.translate(plan, code);
    const region = {
      slot: this.nextSlot++,
      isHot: plan.isHot,
      roots,
      entries,
      source: sourceOf([...plan.instructions.values()], code),
    };
    this.runtime.regions.set(region.slot, run);
    for (const pc of entries.keys()) {
      const candidates = [region, ...(this.byEntry.get(pc) ?? []).slice(0, MAX_CANDIDATES - 1)];
      this.byEntry.set(
        pc,
        candidates.sort((a, b) => Number(b.isHot) - Number(a.isHot)),
      );
    }
    return region;
  }
}

function matches(code: Uint8Array, offset: number, bytes: Uint8Array): boolean {
  for (let i = 0; i < bytes.length; i++) if (code[offset + i] !== bytes[i]) return false;
  return true;
}

function sourceOf(instructions: Instruction[], code: Uint8Array): Region['source'] {
  const runs: { start: number; end: number }[] = [];
  for (const { pc, length } of instructions.sort((a, b) => a.pc - b.pc)) {
    const start = pc & OFFSET_MASK;
    const end = Math.min(start + length, PAGE_BYTES);
    const last = runs.at(-1);
    if (last && start <= last.end) last.end = Math.max(last.end, end);
    else runs.push({ start, end });
  }
  return runs.map(({ start, end }) => ({ offset: start, bytes: code.slice(start, end) }));
}
