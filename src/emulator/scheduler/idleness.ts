import type { Turnout } from '../cpu/cpu.js';
import type { Engine, Exit } from '../jit/jit.js';
import type { Turns } from './scheduler.js';
import { MAX_CYCLE } from './vcpu-state.js';

/** Where a CPU got to from the start of its idle loop. */
type Finding = 'back' | 'heldUp' | 'busy';

interface Machinery {
  readonly engine: Engine;
  readonly turns: Turns;
  /** Whether it has nothing to tell its user. */
  readonly isUneventful: boolean;
  settle(exit: Exit): Turnout;
}

/** Runs one turn of the loop that the current CPU seems to be in. If that changes nothing, neither would any more. */
export function checkIdleness(machinery: Machinery): void {
  const { engine, turns } = machinery;
  const seat = turns.current;
  // While others work, resting only makes a CPU slow. So the registers are enough for a loop that was idle before,
  // or that looks for work, even if it keeps statistics. Time is skipped only when memory has been compared too.
  const isGlance = (seat.isIdle || seat.mark === 'unmasked') && (turns.isHurried || turns.othersWork);
  let finding = 'busy' as Finding;
  const changesRam = (): boolean => engine.changesRam(() => (finding = runLoop(machinery)) === 'back');
  if (isGlance) {
    finding = runLoop(machinery);
  } else if (changesRam()) {
    // A lock may record who took it last. Then only the first turn after another CPU's changes anything.
    if (seat.mark !== 'unmasked' || changesRam()) finding = 'busy';
    else turns.noteTrace();
  }

  if (finding === 'back') seat.foundIdle(isGlance ? -1 : turns.changes);
  else if (finding === 'heldUp') seat.foundHeldUp();
  else seat.foundBusy();
  if (finding !== 'back') turns.changes++;
  turns.forfeit();
}

function runLoop(machinery: Machinery): Finding {
  const { engine, turns } = machinery;
  const seat = turns.current;
  const end = engine.instructions + MAX_CYCLE.instructions;
  const isTight = seat.mark === 'ran';
  const maxExits = isTight ? MAX_CYCLE.checkpoints : MAX_CYCLE.exits;
  const looksForWork = seat.mark === 'unmasked';
  // In a hurry, the turn may take in an interrupt and its handler.
  const mayDetour = (): boolean => looksForWork && turns.isHurried && machinery.isUneventful && !seat.cpu.isWaiting;
  for (let exits = 0; exits < maxExits && engine.instructions < end && (!seat.cpu.prepare() || mayDetour()); exits++) {
    const budget = looksForWork ? end - engine.instructions : isTight ? 1 : MAX_CYCLE.short;
    const turnout = machinery.settle(engine.runWithoutPause(budget));
    if (seat.isAtMark(turnout)) return 'back';
    if ((turnout === 'busy' && !mayDetour()) || (turnout === 'ran' && !isTight)) break;
    if (turnout === 'spun' && seat.mark !== 'spun') return 'heldUp';
  }
  return 'busy';
}
