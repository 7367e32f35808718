import { describe, expect, it } from 'vitest';
import { buildGuest, machineWith, runToEnd } from '../cpu/riscv/bare.js';

const [BARE, SCHEDULER, COUNTING, DEADLOCK] = [0, 1, 2, 3];

function wait(LOOP: number, cpus: number, DIVISOR = 1) {
  const machine = machineWith(buildGuest('idle', { LOOP, HARTS: cpus, DIVISOR }), { cpus });
  const { outcome, output } = runToEnd(machine);
  const [counted, late] = (output.match(/0x[0-9a-f]+/g) ?? []).map(Number);
  return { outcome, counted, late, instructions: machine.instructions };
}

describe.each([1, 3])('on %i harts that never halt', (cpus) => {
  it.each([
    ['an empty loop', BARE],
    ['a loop that takes and releases locks', SCHEDULER],
  ])('time is skipped in %s, and the timer comes on time', (_, loop) => {
    const { outcome, late, instructions } = wait(loop, cpus);
    expect(outcome).toBe('finished');
    // In counts of 100 ns. Plain execution would take 10^9 instructions.
    expect(late).toBeLessThan(2000);
    expect(instructions).toBeLessThan(2e6);
  });

  it('no time is skipped in a loop that changes only memory', () => {
    const { counted, instructions } = wait(COUNTING, cpus, 100);
    // A turn of the loop is two instructions, and 10 ms hold 10^7.
    expect(instructions).toBeGreaterThan(0.99e7);
    expect(counted).toBeGreaterThan(0.49e7);
  });

  it('a deadlock is idle, once no timer is left', () => {
    const machine = machineWith(buildGuest('idle', { LOOP: DEADLOCK, HARTS: cpus, DIVISOR: 1 }), { cpus });
    let event = machine.run(2e9);
    for (; event.kind !== 'idle' || event.until !== Infinity; event = machine.run(2e9)) {
      expect(machine.now).toBeLessThan(2e9);
      if (event.kind === 'idle') machine.skipTo(event.until);
    }
    expect(machine.instructions).toBeLessThan(2e6);
    expect(machine.cpuActivity().map(({ isWaiting }) => isWaiting)).toEqual(Array(cpus).fill(false));
  });
});
