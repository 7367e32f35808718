import { EXIT_CODE, ExitCode, PAGE_BYTES, pageOf } from '../memory/layout.js';
import { canFetch, entryFor, fetchHostPage } from '../memory/tlb-entry.js';
import { ifThen, unlikely } from '../wasm/control.js';
import type { HostFunction } from '../wasm/module.js';
import { coerce, isZero, load, ne, or } from '../wasm/values.js';
import { BlockBuilder } from './block-builder.js';
import { type Instruction, nextPc } from './instruction.js';
import type { Isa } from './isa.js';
import { leadersOf, type RegionPlan, type Site } from './plan.js';
import { RegionBuilder } from './region-builder.js';
import type { Runtime } from './runtime.js';
import { Block } from './structure.js';

export interface Translation {
  readonly run: HostFunction;
  /** For each address where it can be entered, the argument for `run`. */
  readonly entries: ReadonlyMap<number, number>;
}

/** `bytesOf` gives what an instruction was decoded from. */
export function translate<I extends Instruction>(
  isa: Isa<I>,
  runtime: Runtime,
  mode: number,
  plan: RegionPlan<I>,
  bytesOf: (instruction: I) => Uint8Array,
): Translation {
  const region = new RegionBuilder(runtime, isa, plan.tier);
  const blocks = new Map<Site, Block>();
  const leaders = leadersOf(plan);
  for (const site of leaders) blocks.set(site, new Block(site.instruction.pc, site.isEntry));

  for (const leader of leaders) {
    const sites = straightFrom(leader, leaders);
    const builder = new BlockBuilder(region, blocks, leader);
    const emitter = isa.emitterFor(builder, mode);
    const loopLength = sites.findIndex(({ edges }) => edges.get(leader.instruction.pc) === leader) + 1;
    if (region.isHot && loopLength > 0)
      emitter.skipIterations?.(sites.slice(0, loopLength).map((site) => site.instruction));
    for (const site of sites) {
      const { instruction } = site;
      const next = nextPc(instruction);
      builder.begin(site);
      // A step's bytes are compared before each run.
      if (plan.tier !== 'step' && pageOf(next - 1) !== pageOf(instruction.pc))
        guardTail(builder, instruction, bytesOf(instruction));
      emitter.emit(instruction);
      if (instruction.flow === 'next') builder.jump(next);
    }
    builder.finish();
  }

  const run = region.compile([...blocks.values()]);
  const entries = [...blocks.values()].filter((block) => block.isEntry);
  return { run, entries: new Map(entries.map((block) => [block.pc, block.selectorValue])) };
}

/** The sites of one block. */
function straightFrom<I extends Instruction>(leader: Site<I>, leaders: ReadonlySet<Site<I>>): Site<I>[] {
  const sites = [leader];
  for (const { edges } of sites) for (const site of edges.values()) if (!leaders.has(site)) sites.push(site);
  return sites;
}

/** An instruction that runs over into the next page checks those bytes each time. */
function guardTail(builder: BlockBuilder, { pc }: Instruction, bytes: Uint8Array): void {
  const nextPage = pageOf(pc) + PAGE_BYTES;
  const address = coerce(builder.region.word, nextPage);
  const entry = entryFor(address);
  const differs = [...bytes.subarray(nextPage - pc)].reduce(
    (any, byte, i) => or(any, ne(load(1, fetchHostPage(entry), i), byte)),
    isZero(canFetch(entry, address)),
  );
  builder.emit(ifThen(unlikely(differs), [EXIT_CODE.set(ExitCode.step), builder.bailOut()]));
}
