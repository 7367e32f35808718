import { expect, it } from 'vitest';
import { GENERAL } from '../../../../dist/emulator/cpu/x86/state.js';
import { readFlags, writeFlags } from '../../../../dist/emulator/cpu/x86/system/eflags.js';
import { PC } from '../../../../dist/emulator/memory/layout.js';
import { Random } from '../../../support/random.js';
import { assemble, CODE, jitWith, load, registers } from './bare.js';

const [EAX, ECX, EDX, EBX, , EBP, ESI, EDI] = GENERAL;
const DF = 0x400;
/** The last pages of RAM, so that some loops run off its end. */
const AREA = { start: 0xffc000, bytes: 0x4000 };

/** ecx counts elements. esi and edi point into the area, and ebp and ebx to where they should end. edx is 0. */
const LOOPS: [body: string, elementBytes: number][] = [
  ['rep stosb', 1],
  ['rep stosw', 2],
  ['rep stosl', 4],
  ['rep movsb', 1],
  ['rep movsl', 4],
  ['1: movsb; cmp %ebp, %esi; jne 1b', 1],
  ['1: stosl; dec %ecx; jnz 1b', 4],
  ['1: movzbl (%esi,%edx), %eax; mov %al, (%edi,%edx); add $1, %edx; cmp %edx, %ecx; jne 1b', 1],
  ['1: inc %esi; mov -1(%esi), %ah; inc %edi; mov %ah, -1(%edi); cmp %ebx, %edi; jb 1b', 1],
  ['1: mov (%esi,%edx,4), %eax; mov %eax, (%edi,%edx,4); inc %edx; cmp %edx, %ecx; ja 1b', 4],
  ['1: movl $0, (%edi); lea 4(%edi), %edi; sub $1, %ecx; jne 1b', 4],
  ['1: mov %ah, (%edi); inc %edi; dec %ecx; cmp $0, %ecx; ja 1b', 1],
  // These only look like fills and copies.
  ['1: mov %cl, (%edi); inc %edi; dec %ecx; jnz 1b', 1],
  ['1: mov (%esi), %al; mov %ah, (%edi); inc %esi; inc %edi; dec %ecx; jnz 1b', 1],
  ['1: mov (%esi), %eax; inc %eax; mov %eax, (%edi); dec %eax; add $4, %esi; add $4, %edi; dec %ecx; jnz 1b', 4],
  ['1: movzbl (%esi), %eax; mov %eax, (%edi); add $4, %esi; add $4, %edi; dec %ecx; jnz 1b', 4],
  ['1: mov (%esi), %cl; mov %cl, (%edi); inc %esi; inc %edi; cmp %edx, %ecx; jne 1b', 1],
  ['1: movl $0x01020304, (%edi); add $4, %edi; dec %ecx; jnz 1b', 4],
  ['1: mov %al, (%edi); add $2, %edi; dec %ecx; jnz 1b', 1],
];
const SLOT = 64;
const path = assemble(LOOPS.map(([body]) => `.balign ${SLOT}; ${body}; int3`).join('\n'));

it.each(LOOPS.map(([body, size], index) => ({ body, size, index })))(
  'hot, $body does what steps do',
  ({ size, index }) => {
    const random = new Random(index);
    const [fast, plain] = [load(path, jitWith()), load(path, jitWith())];
    const contents = Uint8Array.from({ length: AREA.bytes }, () => random.below(256));

    function startAtRandom(jits: (typeof fast)[], mayBeOdd: boolean) {
      const count = mayBeOdd ? 1 + random.below(random.pick([4, 40, 3000])) : 1000;
      const from = AREA.start + random.below(AREA.bytes - (mayBeOdd ? 0 : 0x2000));
      const to = random.oneIn(3) ? from + random.below(64) - 32 : AREA.start + random.below(AREA.bytes);
      const value = random.oneIn(2) ? random.word() : Math.imul(random.below(256), 0x01010101);
      const flags = (random.word() & 0x8d5) | (mayBeOdd && random.oneIn(8) ? DF : 0);
      const values = new Map([
        [PC, CODE + SLOT * index],
        [EAX, value],
        [ECX, count],
        [EDX, 0],
        [ESI, from],
        [EDI, to],
        [EBP, from + count * size],
        [EBX, to + count * size],
      ]);
      for (const jit of jits) {
        jit.ram.fixed.fill(0, AREA.start - AREA.bytes).set(contents, AREA.start);
        for (const [register, start] of values) jit.set(register, start);
        writeFlags(jit, flags, 0);
      }
    }
    const stateOf = (jit: typeof fast) => ({
      pc: jit.pc,
      registers: registers(jit),
      flags: readFlags(jit),
    });

    while (fast.instructions < 600_000) {
      startAtRandom([fast], false);
      fast.run(20_000);
    }
    for (let round = 0; round < 40; round++) {
      startAtRandom([fast, plain], true);
      const before = fast.instructions;
      const exit = fast.runWithoutPause(1 + random.below(random.pick([300, 4000])));
      for (let steps = fast.instructions - before; steps > 0; steps--)
        if (plain.step()) throw new Error('steps end sooner');
      expect(stateOf(fast)).toEqual(stateOf(plain));
      if (exit.kind !== 'budget') expect(plain.step()).toEqual(exit);
      expect(Buffer.compare(...[fast, plain].map(({ ram }) => ram.fixed.subarray(AREA.start - AREA.bytes)))).toBe(0);
    }
  },
);
