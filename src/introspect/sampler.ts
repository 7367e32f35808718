import type { Engine, Exit } from '../emulator/jit/jit.js';
import { Dice } from '../emulator/scheduler/prng.js';
import type { Profiler } from './profile.js';

/** The gap between samples is at most this share of the instructions so far, so that a profile's cost grows slowly. */
const MAX_GAP_SHARE = 1 / 4000;
/** Translated code stops only at checkpoints, which would bias the samples. So it stops this far ahead, and steps. */
const APPROACH = 64;
const MAX_INSTRUCTION_BYTES = 15;

/** Runs an engine to the same exits as it would reach alone, and on the way takes samples at random instructions. */
export class Sampler {
  private dueAt = 0;
  private readonly dice = new Dice(0);

  /** `take` must add a sample of the code at the pc to the profiler. */
  constructor(
    private readonly engine: Engine,
    private readonly profiler: Profiler,
    private readonly take: (instructions: number) => void,
  ) {}

  /** The next instruction is sampled, and stands for none before it. */
  restart(): void {
    this.profiler.restart();
    this.dueAt = this.engine.instructions;
  }

  run(budget: number): Exit {
    const { engine } = this;
    const end = engine.instructions + budget;
    for (let hasJumped = true; ;) {
      const pause = Math.min(end, this.dueAt - APPROACH);
      if (hasJumped && pause > engine.instructions) {
        const exit = engine.runFreely(pause - engine.instructions);
        if (exit.kind !== 'budget' || engine.instructions >= end || engine.instructions < pause) return exit;
      }
      if (engine.instructions >= this.dueAt) this.sample();
      const { pc } = engine;
      const exit = engine.stepWithin(end - engine.instructions);
      if (exit) return exit;
      // Regions start only where jumps lead, or there would soon be one for every instruction.
      hasJumped = engine.pc <= pc || engine.pc > pc + MAX_INSTRUCTION_BYTES;
    }
  }

  private sample(): void {
    const gap = 1 + this.dice.below(1 + Math.floor(this.profiler.instructions * MAX_GAP_SHARE));
    const next = this.engine.instructions + gap;
    this.take(next - this.dueAt);
    this.dueAt = next;
  }
}
