import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, it } from 'vitest';
import { RISCV } from '../../../dist/emulator/cpu/riscv/isa.js';
import { X } from '../../../dist/emulator/cpu/riscv/state.js';
import { Engine } from '../../../dist/emulator/jit/jit.js';
import { MAX_REGIONS } from '../../../dist/emulator/memory/layout.js';

const [RESIDENT, TRANSIENT] = [0x1000, 0x2000];
const A0 = 10;
const ECALL = 0x73;
const luiA0 = (value: number) => (value << 12) | (A0 << 7) | 0x37;

it('evicts the code of programs that are gone, and keeps what is still mapped', async () => {
  const engine = new Engine(RISCV, 0x10000);
  engine.useMmu({ translate: (address) => address });
  const write = (address: number, value: number) => {
    engine.willWrite(address, 8);
    engine.ram.fixed.set(new Uint8Array(Uint32Array.of(luiA0(value), ECALL).buffer), address);
  };
  const run = (address: number) => {
    engine.pc = address;
    engine.runWithoutPause(100);
    return engine.get(X[A0]) >>> 12;
  };

  write(RESIDENT, 0x7ffff);
  run(RESIDENT);
  write(TRANSIENT, 0x7fffe);
  run(TRANSIENT);
  const [resident, gone] = [1, 2].map((slot) => new WeakRef(engine['runtime'].regions.get(slot)));
  const programs = Array.from({ length: MAX_REGIONS + 100 }, (_, i) => i);
  expect(programs.map((i) => (write(TRANSIENT, i), run(TRANSIENT)))).toEqual(programs);

  const work = engine.translationWork;
  expect(run(RESIDENT)).toBe(0x7ffff);
  expect(engine.translationWork).toBe(work);

  await setImmediate();
  setFlagsFromString('--expose-gc');
  runInNewContext('gc')();
  expect([resident, gone].map((code) => code.deref() !== undefined)).toEqual([true, false]);
});

it.each([
  [true, false],
  [false, true],
])('with rests between short runs: %s; a loop gets a better translation: %s', (rests, isImproved) => {
  const engine = new Engine(RISCV, 0x10000);
  engine.useMmu({ translate: (address) => address });
  // addi a0, a0, 1; j .-4
  engine.ram.fixed.set(new Uint8Array(Uint32Array.of(0x00150513, 0xffdff06f).buffer), RESIDENT);
  engine.pc = RESIDENT;
  engine.run(10);
  const work = engine.translationWork;
  for (let i = 0; i < 100; i++) {
    engine.runWithoutPause(10_000);
    if (rests) engine.coolDown();
  }
  expect([engine.get(X[A0]), engine.translationWork > work]).toEqual([500_005, isImproved]);
});
