import type { Processor } from '../cpu/cpu.js';
import type { Engine } from '../jit/jit.js';
import { CONTEXT, TAKEN_LOCK } from '../memory/layout.js';
import { Dice } from './prng.js';
import { Seat } from './vcpu-state.js';

/**
 * In instructions, when CPUs share the machine. Tests of locks count on each CPU to make progress while another counts
 * to 10,000, so no turn is longer than that takes; and one in so many is very short.
 */
const TURN = { most: 12_000, shortOneIn: 4, short: 512 };
/**
 * A turn may go on past its checkpoint by a few steps, so that it can end at any instruction. Steps are slow: at first
 * every turn has them, and as the run grows long, one in `rarest`.
 */
const STEPS = { most: 16, rarest: 8, turnsToThin: 20_000 };
/** How long the end of a nap may be put off, for the running CPU to turn interrupts on and so to hold no lock. */
const NAP_GRACE = 400_000;
/**
 * CPUs that take turns meet at a lock far less often than real ones, and courses count the failed attempts. So a lock
 * that was often found taken is tried again before the turn is given up, and one that seldom was is not.
 */
const RETRIES = { most: 32, meetingsForEach: 16, locksKnown: 1024 };

/** Whose turn it is, and for how long. That follows from the seed and from what the guest does, and nothing else. */
export class Turns {
  readonly seats: readonly Seat[];
  current: Seat;
  /** The count of instructions at which the turn ends. */
  endsAt = 0;
  /** Counts whatever could end a CPU's idleness. */
  changes = 0;
  /** Time must pass whatever the CPUs do, so those that seem idle need not be checked yet. */
  isHurried = false;
  private isShared = false;
  /** How often each lock was found taken, and the retries that are left in this turn once it has found one. */
  private readonly meetings = new Map<number, number>();
  private retries?: number;
  private hasForfeited = false;
  private beganAt = 0;
  /** The CPUs that have left a trace since anything else changed, and the count of changes after the last. */
  private readonly tracers = new Set<Seat>();
  private tracedAt = -1;
  private contestedTurns = 0;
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

  /** Gives a turn to the CPU that is furthest behind. False if each waits, or is idle and nothing has changed since. */
  begin(): boolean {
    const { seats, current } = this;
    const now = this.engine.instructions;
    // A CPU that has been resting has no more than one turn to catch up.
    const floor = current.progress + Math.max(0, now - this.beganAt - TURN.most);
    current.progress += now - this.beganAt;
    // Not before the floor is known: that would bring all level, and two that spin could keep a third from its turn.
    if (this.hasForfeited)
      for (const { progress } of seats) current.progress = Math.max(current.progress, progress + 1);
    this.hasForfeited = false;
    this.retries = undefined;
    this.beganAt = now;
    current.cpu.leave();

    let next: Seat | undefined;
    let ready = 0;
    let nextNapEnd = Infinity;
    for (const seat of seats) {
      seat.progress = Math.max(seat.progress, floor);
      if (seat.isIdle ? this.isDue(seat, now) : !seat.cpu.isWaiting) {
        ready++;
        if (!next || seat.progress < next.progress) next = seat;
      } else if (seat.isIdle) {
        nextNapEnd = Math.min(nextNapEnd, seat.napEnds);
      }
    }
    if (!next) return false;

    this.isShared = ready > 1;
    this.switchTo(next);
    next.watchIfDue();
    const alone = this.isShared || next.cpu.isWatched ? 0 : Math.min(next.untilWatch, nextNapEnd - now);
    this.endsAt = now + (alone > 0 ? alone : this.sharedTurn());
    return true;
  }

  /** Steps to add to a turn that is over. */
  extraSteps(): number {
    if (!this.isShared || !this.othersWork) return 0;
    const oneIn = Math.min(STEPS.rarest, Math.ceil(++this.contestedTurns / STEPS.turnsToThin));
    return this.dice.below(oneIn) === 0 ? this.dice.below(STEPS.most) : 0;
  }

  /** Whether another CPU than the current one has something to do. */
  get othersWork(): boolean {
    return this.seats.some((seat) => seat !== this.current && isWorking(seat));
  }

  /** The CPU has nothing to do until the others have had a turn. */
  forfeit(): void {
    this.hasForfeited = true;
    this.endsAt = 0;
  }

  /** The CPU waits for a lock, whose holder may be resting in a wait of its own. */
  spin(): void {
    this.current.watchSooner(TURN.most);
    for (const seat of this.seats) if (seat.mark !== 'unmasked') seat.napEnds = 0;
    this.retries ??= this.retriesAt(this.engine.get(TAKEN_LOCK));
    if (this.retries-- <= 0) this.forfeit();
  }

  /** An idle CPU has left a trace in memory. The others must see it, but not for ever if they then leave theirs. */
  noteTrace(): void {
    if (this.changes !== this.tracedAt) this.tracers.clear();
    if (!this.tracers.has(this.current)) this.tracedAt = ++this.changes;
    this.tracers.add(this.current);
  }

  /** A CPU that had the machine to itself must now share it. */
  wake(cpu: Processor): void {
    if (this.isShared || cpu === this.current.cpu) return;
    this.endsAt = Math.min(this.endsAt, this.engine.instructions + this.sharedTurn());
  }

  /** Ends the turn, and puts a CPU's registers in the engine for a debugger. */
  handTo(seat: Seat): void {
    if (seat !== this.current) this.current.cpu.leave();
    this.switchTo(seat);
    this.endsAt = 0;
  }

  private switchTo(seat: Seat): void {
    const { current, registers } = this;
    if (seat === current) return;
    current.cpu.context.set(registers);
    registers.set(seat.cpu.context);
    seat.cpu.enter();
    this.current = seat;
  }

  /** Whether an idle CPU should run. */
  private isDue({ cpu, checkedAt, napEnds, mark }: Seat, now: number): boolean {
    if (cpu.hasInterrupt) return true;
    if (checkedAt === this.changes || (this.isHurried && !this.seats.some(isWorking))) return false;
    for (const seat of this.seats) {
      if (isWorking(seat) && now < napEnds + (mark === 'unmasked' && seat.cpu.isMasked ? NAP_GRACE : 0)) return false;
    }
    return true;
  }

  private retriesAt(lock: number): number {
    const { meetings } = this;
    const earlier = meetings.get(lock) ?? 0;
    if (earlier === 0 && meetings.size === RETRIES.locksKnown) meetings.clear();
    meetings.set(lock, earlier + 1);
    return Math.min(RETRIES.most, Math.floor(earlier / RETRIES.meetingsForEach));
  }

  private sharedTurn(): number {
    const { dice } = this;
    return 1 + dice.below(dice.below(TURN.shortOneIn) === 0 ? TURN.short : TURN.most);
  }
}

const isWorking = ({ isIdle, cpu }: Seat): boolean => !isIdle && !cpu.isWaiting;
