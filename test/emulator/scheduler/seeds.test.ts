import { describe, expect, it } from 'vitest';
import { CONTENDED_LOCK } from '../../../dist/emulator/memory/layout.js';
import { SEED } from '../../support/random.js';
import { buildGuest, machineWith, onOurs, runToEnd } from '../cpu/riscv/bare.js';

const SEEDS = Array.from({ length: 8 }, (_, i) => 100 * SEED + i);

function race(path: string, seed: number, step?: number) {
  const disk = Buffer.alloc(512);
  const machine = machineWith(path, { cpus: 3, seed, disk });
  return {
    ...runToEnd(machine, [], step),
    disk: disk.toString('hex'),
    instructions: machine.instructions,
    now: machine.now,
  };
}

describe('the seed decides how harts interleave', () => {
  const [racy, locked] = [0, 1].map((LOCKED) => buildGuest('race', { VERSION: 2, LOCKED }));

  it('so that a missing lock shows under some seed, and again with that seed', () => {
    const runs = SEEDS.map((seed) => race(racy, seed));
    const failing = runs.findIndex(({ outcome }) => outcome === 'failed');
    expect(failing).not.toBe(-1);
    expect(runs[failing].output).toContain(`WRONG, expected 0x${(3 * 20000).toString(16)}`);
    expect(race(racy, SEEDS[failing])).toEqual(runs[failing]);
  });

  it('so that with the lock each seed passes, in an order of its own', () => {
    const runs = SEEDS.map((seed) => race(locked, seed));
    for (const { output } of runs) expect(output).toContain('\npassed\n');
    expect(new Set(runs.map(({ disk }) => disk)).size).toBe(SEEDS.length);
  });

  it('so that ten runs with one seed are identical, wherever the host pauses them', () => {
    const [first, ...others] = [1e6, 1e6, 1e9, 333_333, 50_000, 9973, 4096, 1000, 257, 100].map((step) =>
      race(racy, SEED, step),
    );
    expect(first.disk).toMatch(/[^0]/);
    for (const other of others) expect(other).toEqual(first);
  });

  it('but harts that spin never keep the holder of their lock from running', () => {
    const path = buildGuest('crowd');
    for (const seed of SEEDS) expect(onOurs(path, { cpus: 4, seed }).output).toContain('\npassed\n');
  });

  it('so that atomics and wake-ups hold under each seed', () => {
    const path = buildGuest('harts', { HARTS: 3 });
    for (const seed of SEEDS) expect(onOurs(path, { cpus: 3, seed }).output).toContain('\npassed\n');
  });
});

it('a lock that is often taken is tried many times in a turn, and any other once', () => {
  const { scheduler, jit } = machineWith(buildGuest('crowd'), { cpus: 4 });
  function attemptsAt(lock: number) {
    let attempts = 0;
    jit.set(CONTENDED_LOCK, lock);
    for (scheduler.startQuantum(); scheduler.quantumEnd > 0; attempts++) scheduler.onLockContended();
    return attempts;
  }
  const attempts = Array.from({ length: 1000 }, () => attemptsAt(0x1000));
  expect([attempts[0], attempts[15], attempts[999], attemptsAt(0x2000)]).toEqual([1, 1, 33, 1]);
});
