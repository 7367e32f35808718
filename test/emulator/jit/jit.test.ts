import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { GENERAL, TrapCause } from '../../../dist/emulator/cpu/x86/state.js';
import { MAX_REGIONS, PC } from '../../../dist/emulator/memory/layout.js';
import { Random } from '../../support/random.js';
import { assemble, CODE, DATA, jitWith, load, registers, runFor } from '../cpu/x86/bare.js';

const [EAX, ECX, EDX, EBX, ESP, , , EDI] = [0, 1, 2, 3, 4, 5, 6, 7];
/** Turns of a loop after which it surely runs as a hot region. */
const HOT = 1_000_000;
const RAM_END = 0x1000000;

function runToEnd(source: string) {
  const jit = load(assemble(`mov $${DATA + 0x800}, %esp\n${source}\nhlt`));
  const exit = runFor(jit, 1e9);
  return { jit, exit, registers: registers(jit) };
}

const halted = { kind: 'trap', code: TrapCause.privileged | (1 << 16) };

describe.each([
  ['cold', 1],
  ['hot', HOT],
])('a fault in %s code', (_, turns) => {
  it('stops at the instruction, with its count and the state before it', () => {
    const { jit, exit, registers } = runToEnd(`
      mov $${RAM_END - 4 * turns - 2}, %edi
      1: inc %ebx; mov %ebx, -8(%edi); xadd %ebx, (%edi); mov -8(%edi), %ebx; add $4, %edi; jmp 1b`);
    expect(exit).toEqual({ kind: 'fault', address: RAM_END, access: 'write' });
    expect(jit.fetch(jit.get(PC), 2)).toEqual(Uint8Array.of(0x0f, 0xc1));
    expect([registers[EBX], registers[EDI]]).toEqual([turns + 1, RAM_END - 2]);
    expect(jit.instructions).toBe(2 + 6 * turns + 2);
    expect(jit.ram.fixed.subarray(RAM_END - 2)).toEqual(Uint8Array.of(0, 0));
  });

  it('falls between two elements of a rep', () => {
    const { exit, registers } = runToEnd(`mov $${RAM_END - turns}, %edi; mov $${turns + 5}, %ecx; rep stosb`);
    expect(exit).toMatchObject({ kind: 'fault', address: RAM_END });
    expect([registers[ECX], registers[EDI]]).toEqual([5, RAM_END]);
  });

  it('leaves the stack pointer alone in a push', () => {
    const { exit, registers } = runToEnd(`
      mov $${turns}, %ecx; 1: push %ecx; push %ecx; add $8, %esp; mov $0x1004, %eax; dec %ecx; cmovz %eax, %esp; jmp 1b`);
    expect(exit).toEqual({ kind: 'fault', address: 0xffc, access: 'write' });
    expect(registers[ESP]).toBe(0x1000);
  });
});

describe('code that changes', () => {
  it('runs a store into the very next instruction', () => {
    const { exit, registers } = runToEnd('movb $7, 1f + 1; 1: mov $1, %eax');
    expect([exit, registers[EAX]]).toEqual([halted, 7]);
  });

  it('sees a change to a hot loop', () => {
    const { registers } = runToEnd(`
      mov $2, %edx
      1: mov $${HOT}, %ecx
      2: add $1, %eax; loop 2b
      movb $3, 2b + 2; dec %edx; jnz 1b`);
    expect(registers[EAX]).toBe(HOT + 3 * HOT);
  });

  it('keeps data beside code apart from it', () => {
    const { registers } = runToEnd(
      `mov $${HOT}, %ecx; 1: incl counter; loop 1b; mov counter, %eax; jmp 2f; counter: .long 0; 2:`,
    );
    expect(registers[EAX]).toBe(HOT);
  });

  it.each([1, 2, 3, 4])(
    'sees a change to the last bytes of an instruction that has %i in the page before',
    (before) => {
      const { registers } = runToEnd(`
      mov $2, %edx; jmp 1f
      .org ${0x1000 - before - 5}
      1: mov $${HOT}, %ecx
      2: .byte 0x05; .long 0; loop 2b
      movb $1, 2b + 4; dec %edx; jnz 1b`);
      expect(registers[EAX]).toBe((HOT << 24) >>> 0);
    },
  );

  it('sees what the host writes', () => {
    const jit = jitWith([0xb8, 1, 0, 0, 0, 0xf4]);
    jit.run(10);
    jit.willWrite(CODE + 1, 1);
    jit.ram.fixed[CODE + 1] = 2;
    jit.set(PC, CODE);
    jit.run(10);
    expect(registers(jit)[EAX]).toBe(2);
  });
});

it('pauses at the same instructions whatever is cached', () => {
  const path = assemble(`
    mov $${DATA}, %esp; xor %eax, %eax; mov $27, %ecx; call fib; hlt
    fib: cmp $2, %ecx; jb 1f; push %ecx; dec %ecx; call fib; pop %ecx; sub $2, %ecx; jmp far
    1: add %ecx, %eax; ret
    .org 0x1ffe
    far: jmp fib`);
  const jit = jitWith();
  const pauses = () => {
    load(path, jit);
    const [start, seen] = [jit.instructions, []];
    while (runFor(jit, 9973).kind === 'budget') seen.push([jit.get(PC), jit.instructions - start]);
    expect(registers(jit)[EAX]).toBe(196418);
    return seen;
  };
  const cold = pauses();
  expect(cold.length).toBeGreaterThan(300);
  expect(pauses()).toEqual(cold);
});

it('goes on when there is more code than its caches hold', () => {
  const jit = jitWith();
  const pieces = MAX_REGIONS + 100;
  const step = 0x600;
  for (let i = 0; i < pieces; i++)
    jit.ram.fixed.set([0x40, 0xe9, (step - 6) & 0xff, (step - 6) >> 8, 0, 0], CODE + step * i);
  jit.ram.fixed[CODE + step * pieces] = 0xf4;
  expect([runFor(jit, 1e9), registers(jit)[EAX]]).toEqual([halted, pieces]);
});

it.each([
  [8, false, [0xf6, 0xf1]],
  [8, true, [0xf6, 0xf9]],
  [16, false, [0x66, 0xf7, 0xf1]],
  [16, true, [0x66, 0xf7, 0xf9]],
  [32, false, [0xf7, 0xf1]],
  [32, true, [0xf7, 0xf9]],
])('divides as integers do, and traps when they cannot: %i bits, signed %s', (bits, signed, code) => {
  const jit = jitWith([...code, 0xf4]);
  const as = (width: number, value: bigint) => (signed ? BigInt.asIntN : BigInt.asUintN)(width, value);
  const edgy = fc
    .oneof(fc.constantFrom(0n, 1n, -1n, 1n << BigInt(bits - 1)), fc.bigInt(-(2n ** 31n), 2n ** 31n))
    .map((n) => BigInt.asUintN(bits, n));
  const check = (high: bigint, low: bigint, divisor: bigint) => {
    jit.set(PC, CODE);
    jit.set(GENERAL[EAX], Number(bits === 8 ? (high << 8n) | low : low));
    jit.set(GENERAL[EDX], Number(high));
    jit.set(GENERAL[ECX], Number(divisor));
    const exit = jit.run(10);
    const dividend = as(2 * bits, (high << BigInt(bits)) | low);
    const quotient = divisor === 0n ? undefined : dividend / as(bits, divisor);
    if (quotient === undefined || as(bits, quotient) !== quotient)
      return void expect(exit).toEqual({ kind: 'trap', code: code.length << 16 });
    const [eax, , edx] = registers(jit).map(BigInt);
    expect([as(bits, eax), as(bits, bits === 8 ? eax >> 8n : edx)]).toEqual([quotient, dividend % as(bits, divisor)]);
  };
  fc.assert(fc.property(edgy, edgy, edgy, check), { numRuns: 1000 });
});

it('ends random bytes in a trap, a fault or the budget', () => {
  const random = new Random(7);
  const jit = jitWith();
  const kinds = new Set();
  for (let round = 0; round < 1500; round++) {
    const at = CODE + 0x1000 - random.below(64);
    for (const page of [CODE, CODE + 0x1000]) jit.willWrite(page, 0x1000);
    jit.ram.fixed.fill(0xf4, CODE, CODE + 0x2000).set(
      Array.from({ length: 48 }, () => random.word()),
      at,
    );
    for (const register of GENERAL) jit.set(register, random.pick([at, DATA, DATA, 3]) + random.below(32));
    jit.set(PC, at);
    kinds.add(jit.run(200).kind);
  }
  expect([...kinds].sort()).toEqual(['budget', 'fault', 'trap']);
});
