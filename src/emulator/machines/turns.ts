import type { Engine } from '../jit/engine.js';
import { CONTEXT } from '../jit/layout.js';
import { Dice } from './dice.js';
import type { Processor } from './processor.js';
import { Seat } from './seat.js';

/** A turn among several CPUs has up to `least << doublings` instructions, and short ones are as likely as long ones. */
const TURN = { least: 64, doublings: 9 };
/** One turn in so many goes on past its checkpoint by a few steps, so that a turn can end at any instruction. */
const STEPS = { oneIn: 4, most: 16 };

/** Whose turn it is, and for how long. That follows from the seed and from what the guest does, and nothing else. */
export class Turns {
  readonly seats: readonly Seat[];
  current: Seat;
  /** The count of instructions at which the turn ends. */
  endsAt = 0;
  /** Counts whatever could end a CPU's idleness. */
  changes = 0;
  private isShared = false;
  private readonly dice: Dice;
  private readonly registers: Int32Array;

  constructor(
    private readonly engine: Engine,
    cpus: readonly Processor[],
    seed: number,
  ) {
    this.dice = new Dice(seed);
    this.seats = cpus.map((cpu) => new Seat(cpu, engine));
    [this.current] = this.seats;
    this.registers = engine.words.subarray(CONTEXT / 4, this.current.cpu.contextEnd / 4);
    this.registers.set(this.current.cpu.context);
    this.current.cpu.enter();
  }

  /** Starts a turn. False if every CPU waits, or is idle and nothing has changed since. */
  begin(): boolean {
    const { seats, current, engine, dice } = this;
    const now = engine.instructions;
    if (current.isIdle) current.cpu.leave();
    let ready = seats.filter((seat) => this.isReady(seat, now));
    if (ready.length === 0) ready = seats.filter((seat) => this.isReady(seat, Infinity));
    if (ready.length === 0) return false;

    this.isShared = ready.length > 1;
    const others = this.isShared ? ready.filter((seat) => seat !== current) : ready;
    const seat = others[others.length > 1 ? dice.below(others.length) : 0];
    this.switchTo(seat);
    seat.watchIfDue();
    const nextNapEnd = seats.reduce((end, each) => (each.isIdle ? Math.min(end, each.napEnds) : end), Infinity);
    const alone = this.isShared || seat.cpu.isWatched ? 0 : Math.min(seat.untilWatch, nextNapEnd - now);
    this.endsAt = now + (alone > 0 ? alone : this.shortTurn());
    return true;
  }

  /** Steps to add to a turn that is over. */
  extraSteps(): number {
    return this.isShared && this.dice.below(STEPS.oneIn) === 0 ? 1 + this.dice.below(STEPS.most) : 0;
  }

  end(): void {
    this.endsAt = 0;
  }

  /** A CPU that had the machine to itself must now share it. */
  wake(cpu: Processor): void {
    if (this.isShared || cpu === this.current.cpu) return;
    this.endsAt = Math.min(this.endsAt, this.engine.instructions + this.shortTurn());
  }

  /** Puts a CPU's registers in the engine. */
  switchTo(seat: Seat): void {
    const { current, registers } = this;
    if (seat === current) return;
    current.cpu.leave();
    current.cpu.context.set(registers);
    registers.set(seat.cpu.context);
    seat.cpu.enter();
    this.current = seat;
  }

  private isReady({ cpu, isIdle, checkedAt, napEnds }: Seat, now: number): boolean {
    return isIdle ? cpu.hasInterrupt || (checkedAt !== this.changes && now >= napEnds) : !cpu.isWaiting;
  }

  private shortTurn(): number {
    return 1 + this.dice.below(TURN.least << this.dice.below(TURN.doublings));
  }
}
