// A machine that follows a clock. The host here is a model, which takes a nanosecond for each instruction.
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { driveLive } from '../../../dist/session/live.js';
import { Session } from '../../../dist/session/session.js';
import { ElfFile } from '../../../dist/elf/elf-file.js';
import { buildGuest, machineWith } from '../cpu/riscv/bare.js';

const [MS, SECOND] = [1e6, 1e9];

function ticking(cpus: number, macros = {}) {
  const path = buildGuest('ticking', { HARTS: cpus, TIMERS: cpus, PERIOD: 10 * MS, TICKS: 0, WORK: 0, ...macros });
  const counters = ElfFile.parse(readFileSync(path)).symbols.find(({ name }) => name === 'ticks');
  let slept = 0;
  const now = () => slept + machine.instructions;
  const machine = machineWith(path, { cpus, clock: now });
  const host = {
    machine,
    now,
    wakes: 0,
    longestRun: 0,
    printedAt: [],
    ticks: () => [...new BigUint64Array(machine.peek(Number(counters.value), 8 * cpus).slice().buffer)].map(Number),
    suspend: (time: number) => (slept += time),
    /** Ends with the machine idle, if it is ever so. */
    runTo(end: number) {
      for (;;) {
        const started = now();
        const event = machine.run(machine.now + 10 * MS);
        host.longestRun = Math.max(host.longestRun, now() - started);
        if (machine.serial.takeOutput().length > 0) host.printedAt.push(now());
        if (now() >= end + (event.kind === 'idle' ? 0 : 100 * MS)) return event;
        if (event.kind !== 'idle') continue;
        host.wakes++;
        slept += Math.max(0, Math.min(event.until, end) - now());
        machine.skipTo(now());
      }
    },
  };
  return host;
}

describe.each([1, 3])('on %i harts', (cpus) => {
  it('a silent guest wakes the host seldom, and loses no tick', () => {
    const host = ticking(cpus);
    host.runTo(10 * SECOND);
    expect(host.wakes).toBeLessThan(80);
    expect(host.machine.now).toBeCloseTo(host.now(), -6);
    for (const ticks of host.ticks()) expect(ticks).toBeGreaterThanOrEqual(998);
    for (const ticks of host.ticks()) expect(ticks).toBeLessThanOrEqual(1000);
  });

  it.each([5, 100, 700])('what it prints at tick %i is never early, and an eighth late at most', (TICKS) => {
    const host = ticking(cpus, { TICKS, TIMERS: 1 });
    const due = TICKS * 10 * MS;
    host.runTo(due + SECOND);
    expect(host.printedAt).toHaveLength(1);
    expect(host.printedAt[0]).toBeGreaterThanOrEqual(due);
    expect(host.printedAt[0]).toBeLessThan(due + Math.min(due / 8, 250 * MS) + 10 * MS);
  });

  it('a guest that waits for a key is woken seldom at once, until the key comes', () => {
    const host = ticking(cpus);
    host.runTo(MS);
    host.machine.expectSilence();
    host.wakes = 0;
    host.runTo(SECOND);
    expect(host.wakes).toBeLessThanOrEqual(4);
    host.machine.serial.send(Uint8Array.of(65));
    expect(host.runTo(SECOND).until - host.now()).toBeLessThanOrEqual(10 * MS);
  });
});

it('a guest with much to do at each tick keeps most of its ticks', () => {
  const host = ticking(1, { WORK: 1e6 });
  host.machine.expectSilence();
  host.runTo(2 * SECOND);
  expect(host.ticks()[0]).toBeGreaterThan(170);
});

it('an hour for which the host was suspended is not made up', () => {
  const host = ticking(1);
  host.runTo(MS);
  host.suspend(3600 * SECOND);
  host.runTo(3600 * SECOND);
  expect(host.ticks()[0]).toBeLessThan(60);
  expect(host.machine.now).toBeCloseTo(host.now(), -6);
});

it('ticks that come faster than the host can make them up still give it turns', () => {
  const host = ticking(3, { PERIOD: 20_000, WORK: 1500 });
  host.suspend(100 * MS);
  host.runTo(200 * MS);
  expect(host.longestRun).toBeLessThan(70 * MS);
});

it('keys wait until the machine has caught up, so that a sleep which they start is not cut short', async () => {
  const log = [];
  let behind = 100;
  let typed: () => void;
  const hasTyped = new Promise<void>((resolve) => (typed = resolve));
  const machine = {
    now: 0,
    get isBehind() {
      return behind > 0;
    },
    run: () => (behind-- > 0 ? { kind: 'time' } : { kind: 'idle', until: Infinity }),
    skipTo() {},
    type: () => typed(log.push(behind)),
    takeOutput: () => new Uint8Array(),
  };
  async function* keys() {
    yield Uint8Array.of(65);
    await hasTyped;
  }
  await new Session('riscv', {}, Infinity).run(machine, (session) => driveLive(session, keys(), 'keys'));
  expect(log).toEqual([0]);
});
