import { expect, it } from 'vitest';
import { X86 } from '../../../dist/emulator/cpu/x86/isa.js';
import { GENERAL } from '../../../dist/emulator/cpu/x86/state.js';
import { Jit } from '../../../dist/emulator/jit/jit.js';
import { PC } from '../../../dist/emulator/memory/layout.js';
import { Random, SEED } from '../../support/random.js';
import { assemble, CODE, jitWith, load, registers } from '../cpu/x86/bare.js';

const [EAX, ECX, , , , , , EDI] = GENERAL;
const [PAGE, SLOT, AREA, RAM_BYTES] = [4096, 64, 0x200000, 0x1000000];
const FILLS = [
  ['rep stosb', 1],
  ['rep stosl', 4],
  ['1: mov %al, (%edi); inc %edi; dec %ecx; jnz 1b', 1],
] as const;
const SINGLES = ['mov %ecx, (%edi)', 'mov %al, (%edi)', 'mov (%edi), %ecx', 'movzwl (%edi), %ecx', 'add %ecx, (%edi)'];
const path = assemble(
  [...FILLS.map(([body]) => body), ...SINGLES].map((body) => `.balign ${SLOT}; ${body}; int3`).join('\n'),
);

function jits({ isStepped = true } = {}) {
  const patterned = new Jit(X86, RAM_BYTES, AREA);
  patterned.useMmu({ translate: (address) => (address < RAM_BYTES ? address : -1) });
  const both = [load(path, patterned), load(path, jitWith())];
  function run(slot: number, address: number, byte: number, count: number, budget = 1e6) {
    for (const jit of both) {
      jit.set(PC, CODE + SLOT * slot);
      jit.set(EDI, address);
      jit.set(EAX, Math.imul(byte, 0x01010101));
      jit.set(ECX, count);
    }
    const [fast, plain] = both;
    const before = fast.instructions;
    while (fast.runWithoutPause(budget).kind === 'budget');
    if (isStepped) for (let steps = fast.instructions - before; steps > 0; steps--) plain.step();
    else while (plain.runWithoutPause(budget).kind === 'budget');
    expect([fast.pc, registers(fast)]).toEqual([plain.pc, registers(plain)]);
  }
  // Until the loops are hot.
  FILLS.forEach((_, slot) => run(slot, AREA - 0x40000, 0, 0x10000));
  return { patterned, plain: both[1], run };
}

it('a page that is filled, linked and filled again takes no RAM until it is read', () => {
  const { patterned, run } = jits();
  FILLS.forEach(([, size], slot) => {
    const page = AREA + slot * PAGE;
    for (const byte of [1, 5]) {
      run(slot, page, byte, PAGE / size, 500);
      run(FILLS.length, page, 0, 0x04030201);
    }
    expect(patterned.ram.isPattern(page)).toBe(true);
    expect([...patterned.ram.read(page, PAGE)]).toEqual([1, 2, 3, 4, ...Array(PAGE - 4).fill(5)]);
  });
});

it('random fills and accesses of fresh pages do what steps do in plain RAM', () => {
  const random = new Random(SEED);
  const { patterned, plain, run } = jits();
  for (let page = AREA; page < AREA + 600 * PAGE; page += 2 * PAGE) {
    const spot = random.below(PAGE - 20);
    let end = 0;
    for (let left = 1 + random.below(9); left > 0; left--) {
      const offset = random.pick([
        0,
        0,
        random.below(10),
        end % PAGE,
        spot + random.below(20),
        PAGE - 1 - random.below(20),
        random.below(PAGE),
      ]);
      const byte = random.below(3);
      if (random.oneIn(2)) {
        run(FILLS.length + random.below(SINGLES.length), page + offset, byte, random.word());
        continue;
      }
      const slot = random.below(FILLS.length);
      const size = FILLS[slot][1];
      const count = Math.ceil(random.pick([PAGE - offset, 1 + random.below(40), 1 + random.below(PAGE)]) / size);
      run(slot, page + offset, byte, count, 1 + random.below(3000));
      end = offset + count * size;
    }
    expect(Buffer.compare(patterned.ram.read(page, 2 * PAGE), plain.ram.read(page, 2 * PAGE))).toBe(0);
  }
});

it('frames that are used and then filled give their pages to others, and keep their bytes', () => {
  const random = new Random(SEED);
  const { patterned, plain, run } = jits({ isStepped: false });
  const [STORE, LOAD] = [FILLS.length, FILLS.length + 2];
  const frames = (RAM_BYTES - AREA) / PAGE;
  for (let turn = 0; turn < 3 * frames; turn++) {
    const page = AREA + (turn % frames) * PAGE;
    for (const offset of [100, 2000]) run(STORE, page + offset, 0, random.word());
    // Stale entries of the TLB would lead these to another frame's bytes.
    run(LOAD, AREA + random.below(frames) * PAGE + random.pick([0, 100, 2000]), 0, 0);
    if (random.oneIn(20)) continue;
    run(1, page, random.below(3), PAGE / 4);
    const link = random.pick([0, 0, 0, PAGE - 4, random.below(PAGE - 20)]);
    run(STORE, page + link, 0, random.word());
    if (random.oneIn(10)) run(STORE, Math.min(page + PAGE - 4, page + link + random.below(20)), 0, random.word());
  }
  expect(patterned.ram.hostPagesAllocated).toBeLessThan(0.6 * frames);
  expect(Buffer.compare(patterned.ram.read(AREA, RAM_BYTES), plain.ram.read(AREA, RAM_BYTES))).toBe(0);
});
