import { PAGE_BYTES } from '../../targets/index.js';
import { ifThen, unlikely } from '../wasm/control.js';
import type { HostFunction } from '../wasm/module.js';
import { i32, isZero, load, ne, or } from '../wasm/values.js';
import { BlockBuilder, type BlockSurroundings } from './block-builder.js';
import type { RegionPlan } from './discover.js';
import { type Instruction, type Isa, nextPc } from './isa.js';
import { OFFSET_MASK, pageOf, Stop, STOP } from './layout.js';
import { RegionBuilder } from './region-builder.js';
import type { Runtime } from './runtime.js';
import { Block } from './structure.js';
import { canFetch, entryFor, fetchHostPage } from './tlb.js';

export interface Translation {
  readonly run: HostFunction;
  /** For each address where it can be entered, the argument for `run`. */
  readonly entries: ReadonlyMap<number, number>;
}

/**
 * `code` holds the plan's page and the start of the next. Without it the plan is a single step: its bytes were
 * fetched just now, and it runs once.
 */
export function translate<I extends Instruction>(
  isa: Isa<I>,
  runtime: Runtime,
  plan: RegionPlan<I>,
  code?: Uint8Array,
): Translation {
  const blocks = new Map([...plan.leaders].map((pc) => [pc, new Block(pc, plan.entries.has(pc))]));
  const surroundings: BlockSurroundings = {
    region: new RegionBuilder(runtime, isa.stackRegisters),
    isHot: plan.isHot,
    blockAt: (pc) => blocks.get(pc),
    likelyReturns: (pc) => plan.returns.get(pc) ?? [],
  };

  for (const block of blocks.values()) {
    const builder = new BlockBuilder(block, surroundings);
    const emitter = isa.emitterFor(builder);
    for (let instruction = plan.instructions.get(block.pc); instruction;) {
      builder.begin(instruction);
      if (code) guardTail(builder, instruction, code);
      emitter.emit(instruction);
      if (instruction.flow !== 'next') break;
      const next = nextPc(instruction);
      instruction = blocks.has(next) ? undefined : plan.instructions.get(next);
      if (!instruction) builder.jump(next);
    }
    builder.finish();
  }

  const run = surroundings.region.compile([...blocks.values()]);
  const entries = [...blocks.values()].filter((block) => block.isEntry);
  return { run, entries: new Map(entries.map((block) => [block.pc, block.selectorValue])) };
}

/** A region belongs to one page. An instruction that runs over into the next checks those bytes each time. */
function guardTail(builder: BlockBuilder, { pc, length }: Instruction, code: Uint8Array): void {
  const tail = [...code.subarray(PAGE_BYTES, (pc & OFFSET_MASK) + length)];
  if (tail.length === 0) return;
  const nextPage = i32(pageOf(pc) + PAGE_BYTES);
  const entry = entryFor(nextPage);
  const differs = tail.reduce(
    (any, byte, i) => or(any, ne(load(1, fetchHostPage(entry), i), byte)),
    isZero(canFetch(entry, nextPage)),
  );
  builder.emit(ifThen(unlikely(differs), [STOP.set(Stop.step), builder.abandon()]));
}
