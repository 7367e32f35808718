import type { Exit, Jit } from '../emulator/jit/jit.js';
import { Prng } from '../emulator/scheduler/prng.js';
import type { Profiler } from './profile.js';

/** The gap between samples is at most this share of the instructions so far, so that a profile's cost grows slowly. */
const MAX_GAP_SHARE = 1 / 4000;
/**
 * Translated code stops only at checkpoints, which would bias the samples. So the sampler stops this many instructions
 * early, and single-steps the rest.
 */
const SINGLE_STEP_MARGIN = 64;
const MAX_INSTRUCTION_BYTES = 15;

/** Runs a JIT to the same exits as it would reach alone, and on the way takes samples at random instructions. */
export class Sampler {
  private dueAt = 0;
  private readonly prng = new Prng(0);

  /** `take` must add a sample of the code at the pc to the profiler. */
  constructor(
    private readonly jit: Jit,
    private readonly profiler: Profiler,
    private readonly take: (instructions: number) => void,
  ) {}

  /** Discards the samples so far. The next instruction is sampled, and its sample stands for no earlier ones. */
  restart(): void {
    this.profiler.restart();
    this.dueAt = this.jit.instructions;
  }

  run(budget: number): Exit {
    const { jit } = this;
    const end = jit.instructions + budget;
    for (let hasJumped = true; ;) {
      const pause = Math.min(end, this.dueAt - SINGLE_STEP_MARGIN);
      if (hasJumped && pause > jit.instructions) {
        const exit = jit.runUnsampled(pause - jit.instructions);
        if (exit.kind !== 'budget' || jit.instructions >= end || jit.instructions < pause) return exit;
      }
      if (jit.instructions >= this.dueAt) this.sample();
      const { pc } = jit;
      const exit = jit.stepWithin(end - jit.instructions);
      if (exit) return exit;
      // Regions start only where jumps lead, or there would soon be one for every instruction.
      hasJumped = jit.pc <= pc || jit.pc > pc + MAX_INSTRUCTION_BYTES;
    }
  }

  private sample(): void {
    const gap = 1 + this.prng.below(1 + Math.floor(this.profiler.instructions * MAX_GAP_SHARE));
    const next = this.jit.instructions + gap;
    this.take(next - this.dueAt);
    this.dueAt = next;
  }
}
