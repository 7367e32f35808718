import { readdirSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import * as riscv from '../../dist/emulator/cpu/riscv/decode.js';
import { riscvDisassembler } from '../../dist/emulator/cpu/riscv/disassemble.js';
import { CSRS } from '../../dist/emulator/cpu/riscv/csrs.js';
import { FIXED_BITS, OPCODES as RISCV_OPCODES } from '../../dist/emulator/cpu/riscv/opcodes.js';
import * as x86 from '../../dist/emulator/cpu/x86/decode.js';
import { x86Disassembler } from '../../dist/emulator/cpu/x86/disassemble.js';
import { Mode } from '../../dist/emulator/cpu/x86/mode.js';
import { OPCODES, parseEncoding, SYSTEM_OPCODES } from '../../dist/emulator/cpu/x86/opcodes.js';
import { X87_OPCODES } from '../../dist/emulator/cpu/x86/x87/opcodes.js';
import { randomEncoding } from '../emulator/cpu/x86/random-x87.js';
import { toolsFor } from '../introspect/support.js';
import { folder, inProject } from '../support/host.js';
import { Random } from '../support/random.js';
import { gnu, hasSameRelease, ours } from './support.js';

/** Checks that both objdumps print the same, and returns how many instructions that was. */
async function compare(target: string, options: string, cwd: string) {
  const [actual, expected] = await Promise.all([ours, gnu].map((run) => run(target, `objdump ${options}`, { cwd })));
  const [lines, expectedLines] = [actual.stdout.split('\n'), expected.stdout.split('\n')];
  const first = expectedLines.findIndex((line, i) => line !== lines[i]);
  if (first >= 0) expect(lines.slice(first, first + 5)).toEqual(expectedLines.slice(first, first + 5));
  expect([actual.stderr, lines.length]).toEqual(['', expectedLines.length]);
  return lines.filter((line) => /^ *\w+:\t.*\t/.test(line)).length;
}

async function assembled(target: string, lines: string[], flags: string) {
  const at = folder();
  writeFileSync(at('a.s'), `first:\n${lines.join('\n')}\n`);
  await gnu(target, `as ${flags} a.s -o a.o`, { cwd: at() });
  return at();
}

/** Small register numbers and the immediates at the edges are the ones that select pseudoinstructions. */
function randomRiscv(random: Random, [format, fixed]) {
  const register = () => random.pick([0, 0, 1, 3, 4, random.below(32)]);
  const top = random.pick([0, 0, 1, -1, 255, random.below(256), register()]);
  let free = random.oneIn(2) ? random.word() : (register() << 7) | (register() << 15) | (top << 20);
  if ((fixed & 0x7f) === 0x73 && format === 'I') free = (free & 0xfffff) | (random.pick([...CSRS.keys()]) << 20);
  // For a jalr through tp, objdump forgets what a lui has put there.
  if (fixed === 0x67 && ((free >> 15) & 31) === 4) free |= 1 << 15;
  return ((free & ~FIXED_BITS[format]) | fixed) >>> 0;
}

function randomX86(random: Random, [encoding, mnemonic], mode: number) {
  const { opcode: first, count, regField } = parseEncoding(encoding);
  const opcode = first + random.below(count);
  let modRm = regField === undefined ? random.below(256) : (random.below(256) & 0xc7) | (regField << 3);
  let choices = [0x66, 0x67, 0xf0, 0xf2, 0xf3, random.pick([0x26, 0x2e, 0x36, 0x3e, 0x64, 0x65])];
  // With these prefixes, or with other bits in ModRM, later CPUs have instructions that our table does not.
  if (mnemonic === 'fence' || mnemonic === 'wbinvd' || opcode === 0x0f1e) choices = [0x67];
  if (mnemonic === 'fence' && modRm >= 0xc0) modRm &= 0xf8;
  if (mnemonic === 'bsf' || mnemonic === 'bsr') choices = [0x66, 0xf3];
  const prefixes = Array.from({ length: random.pick([0, 0, 1, 1, 2]) }, () => random.pick(choices));
  if (prefixes.includes(0xf2) && prefixes.includes(0xf3)) prefixes.pop();
  const rest = Array.from({ length: 10 }, () => random.pick([0, 0xff, random.below(256)]));
  const bytes = Uint8Array.of(...prefixes, ...(opcode > 0xff ? [0x0f] : []), opcode, modRm, ...rest);
  const instruction = x86.decode(bytes, 0, 0, mode);
  return instruction.mnemonic === 'invalid' ? [] : [bytes.subarray(0, instruction.length)];
}

describe.skipIf(!hasSameRelease)('the listing equals that of objdump', () => {
  it.each(['-dz', '-dz -M no-aliases,numeric'])('for random RISC-V instructions, with %s', async (options) => {
    const random = new Random(1);
    const short = Array.from({ length: 6000 }, () => random.word() & random.pick([0xffff, 0xf07f, 0xff83, 0xf183]))
      .filter((bits) => (bits & 3) !== 3 && riscv.decode(Uint8Array.of(bits, bits >> 8), 0, 0).mnemonic !== 'illegal')
      .map((bits) => `.insn 2, ${bits}`);
    const long = Object.values(RISCV_OPCODES).flatMap((row) =>
      Array.from({ length: 40 }, () => `.insn 4, ${randomRiscv(random, row)}`),
    );
    const csrs = [...CSRS.keys()].map((number) => `csrr a0, ${number}`);
    const lines = [
      ...short,
      ...long,
      ...csrs,
      'unimp',
      'fence.tso',
      '.insn 4, 0xc0001073',
      '.word 7',
      '.byte 1, 2, 3',
      'nop',
      '.byte 4',
      'nop',
    ];
    const cwd = await assembled('riscv', lines, '-march=rv64imac_zicsr_zifencei -mpriv-spec=1.12');
    expect(await compare('riscv', `${options} a.o`, cwd)).toBeGreaterThanOrEqual(lines.length);
  });

  it('for a control register that is newer than the specification that the file names', async () => {
    const cwd = await assembled('riscv', ['csrr a0, 0x30a', 'csrr a0, mie'], '-march=rv64i_zicsr -mpriv-spec=1.11');
    expect(await compare('riscv', '-d a.o', cwd)).toBe(2);
  });

  it.each([
    ['-dz', Mode.system],
    ['-dzw -M i8086', Mode.system | Mode.code16],
  ])('for random x86 instructions, with %s', async (options, mode) => {
    const random = new Random(mode);
    const lines = [...OPCODES, ...SYSTEM_OPCODES]
      .flatMap((row) => Array.from({ length: 16 }, () => randomX86(random, row, mode)).flat())
      .map((bytes) => `.byte ${bytes.join()}`)
      .concat('nop', 'pause', 'xchg %ax, %ax', 'ud2', 'endbr32');
    expect(await compare('x86', `${options} a.o`, await assembled('x86', lines, '--32'))).toBe(lines.length);
  });

  it('for every x87 instruction, alone and after fwait', async () => {
    const random = new Random(87);
    const lines = X87_OPCODES.filter(({ isAlias }) => !isAlias)
      .flatMap((row) => [[], [], [0x9b]].map((wait) => [...wait, ...randomEncoding(random, row)]))
      .map((bytes) => `.byte ${bytes.join()}`)
      .concat('fwait', 'nop');
    expect(await compare('x86', '-dz a.o', await assembled('x86', lines, '--32'))).toBe(lines.length);
  });

  it.each(['x86', 'riscv'])('for the %s userland', async (target) => {
    const cwd = inProject(`dist/userland/${target}/bin`);
    expect(await compare(target, `-d ${readdirSync(cwd).join(' ')}`, cwd)).toBeGreaterThan(5000);
  });

  it.each([
    ['x86', ['runtime/start.S', 'segments.c', 'paging.c']],
    ['riscv', ['runtime/start.S', 'traps.c', 'paging.c']],
  ])("for the system instructions of the %s CPU's test guests", async (target, sources) => {
    const at = folder();
    const guests = inProject(`test/emulator/cpu/${target}/guests`);
    for (const source of sources)
      await toolsFor(target, at()).compile('-O1', '-w', `-I${guests}/runtime`, `${guests}/${source}`);
    expect(await compare(target, `-dr ${readdirSync(at()).join(' ')}`, at())).toBeGreaterThan(1000);
  });
});

it('prints what the tables lack as objdump prints an unknown instruction', () => {
  const syntax = { formatAddress: String };
  const first = (disassembler, ...bytes: number[]) => disassembler(syntax)(Uint8Array.from(bytes), 0, 0n);
  expect(first(riscvDisassembler, 0x0b, 0, 0, 0)).toEqual({ length: 4, text: '.4byte\t0xb' });
  expect(first(riscvDisassembler, 0x04, 0)).toEqual({ length: 2, text: '.2byte\t0x4' });
  expect(first(x86Disassembler, 0xff, 0xff)).toEqual({ length: 1, text: '(bad)' });
  expect(first(x86Disassembler, 0x0f, 0x04, 0)).toEqual({ length: 2, text: '(bad)' });
  expect(first(x86Disassembler, 0xb8, 1)).toEqual({ length: 1, text: '.byte 0xb8' });
  expect(first(x86Disassembler, ...Array(20).fill(0x66))).toEqual({ length: 1, text: 'data16' });
});
