import { once } from 'node:events';
import { closeSync, copyFileSync, existsSync, openSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { beforeAll, describe, expect, it } from 'vitest';
import { addr2line } from '../../dist/binutils/addr2line.js';
import { fileHeader, programHeaders, sectionHeaders, sizeTable } from '../../dist/binutils/headers.js';
import { listing } from '../../dist/binutils/listing.js';
import { copyElf, toBinary } from '../../dist/binutils/objcopy.js';
import { isCode, ObjectFile } from '../../dist/binutils/object-file.js';
import { nm, symbolTable } from '../../dist/binutils/symbols.js';
import { InputError } from '../../dist/errors.js';
import { has, utf16 } from '../support/host.js';
import { Random } from '../support/random.js';
import { buildProgram, gnu, GNU_PREFIXES, hasGnu, hasSameRelease, ours, spawnOurs } from './support.js';

const hasGcc = has('riscv64-unknown-elf-gcc');

async function expectSame(target: string, command: string, options: object) {
  const [actual, expected] = await Promise.all([ours(target, command, options), gnu(target, command, options)]);
  expect(actual.stderr).toBe('');
  expect(actual.stdout).toBe(expected.stdout);
  return actual.stdout;
}

describe.skipIf(!hasSameRelease || !hasGcc)('source lines are those that GNU shows', () => {
  it.each([
    ['riscv', '-gdwarf-2', GNU_PREFIXES.riscv],
    ['riscv', '-gdwarf-5 -ffunction-sections', GNU_PREFIXES.riscv],
    ['riscv', '-gdwarf-4', undefined],
    ['x86', '-gdwarf-3', undefined],
    ['x86', '-gdwarf-5', undefined],
  ])('%s %s %s', async (target, flags, prefix) => {
    const { cwd } = await buildProgram(target, flags, prefix);
    const text = await expectSame(target, 'objdump -S program a.o start.o', { cwd });
    for (const line of ['// This comment', '  if (*p > 9)', '# The first lines']) expect(text).toContain(`\n${line}`);
  });
});

describe.skipIf(!hasGnu || !hasGcc).each([
  ['x86', undefined],
  ['riscv', GNU_PREFIXES.riscv],
])('on %s, each tool does what its namesake does', (target, prefix) => {
  let at, cwd, link;
  beforeAll(async () => ({ at, cwd, link } = await buildProgram(target, '-gdwarf-4', prefix)));

  it.each([
    'objdump -t program a.o',
    'objdump -s -j .data -j .rodata program',
    'nm a.o program',
    'nm -nS a.o',
    'size a.o program',
  ])('%s', async (command) => expect(await expectSame(target, command, { cwd })).not.toBe(''));

  it
    .skipIf(!hasSameRelease)
    .each([
      'objdump -x program a.o',
      'objdump -hw program',
      'objdump -dlr program a.o',
      'objdump -d -j .data program',
      'objdump --disassemble=main --no-show-raw-insn program',
      'objdump -d --start-address=0x80100000 --stop-address 0x80100030 -j.text program',
    ])('%s', async (command) => expect(await expectSame(target, command, { cwd })).not.toBe(''));

  it.each(['-e program', '-afi -e program', '-apfise program', '-fi --exe=b.o'])('addr2line %s', async (options) => {
    const listed = (await gnu(target, `objdump -d ${options.includes('b.o') ? 'b.o' : 'program'}`, { cwd })).stdout;
    const addresses = listed.match(/\w+(?=:\t)/g);
    const operands = [...addresses, `0x${addresses.at(-1)}`, 'fffffff0'].join(' ');
    expect(await expectSame(target, `addr2line ${options} ${operands}`, { cwd })).toMatch(/inner\.h:\d[^]*\?\?:0$/);
  });

  it.each(['-S', '-j .text', '-R .text --remove-section=.ro*', '--gap-fill 0xff --pad-to=0x103000'])(
    'objcopy -O binary %s',
    async (options) => {
      await ours(target, `objcopy ${options} -O binary program ours.bin`, { cwd });
      await gnu(target, `objcopy ${options} -O binary program gnu.bin`, { cwd });
      expect(readFileSync(at('ours.bin')).toString('hex')).toBe(readFileSync(at('gnu.bin')).toString('hex'));
    },
  );

  /** Returns what GNU's tools find in a file, apart from where in the file its sections lie. */
  async function meaningOf(path: string) {
    copyFileSync(at(path), at('examined'));
    const { stdout, stderr } = await gnu(target, 'objdump -hrst examined', { cwd });
    await gnu(target, 'objcopy -O binary examined examined.bin', { cwd });
    const text = stdout.replace(/ {2}\w{8}(?= {2}2\*\*)|Starting at file offset.*|^\w+ l {4}d .*\n/gm, '');
    return [stderr, text, readFileSync(at('examined.bin')).toString('hex')];
  }

  it.each([
    ['objcopy --strip-debug', 'program'],
    ['objcopy -S', 'program'],
    ['objcopy -R .rodata -R .comment', 'program'],
    ['objcopy -g', 'a.o'],
    ['strip', 'program'],
    ['strip --strip-unneeded', 'a.o'],
  ])('%s, in place on %s', async (command, path) => {
    for (const copy of ['ours', 'gnu']) copyFileSync(at(path), at(copy));
    expect(await ours(target, `${command} ours`, { cwd })).toMatchObject({ exitCode: 0, stderr: '' });
    await gnu(target, `${command} gnu`, { cwd });
    expect(await meaningOf('ours')).toEqual(await meaningOf('gnu'));
    expect(statSync(at('ours')).mode).toBe(statSync(at(path)).mode);
    expect((await gnu(target, 'readelf -a ours', { cwd })).stderr).toBe('');
  });

  it('an object without its debugging information links to the same code', async () => {
    await ours(target, 'objcopy -g a.o small.o', { cwd });
    await link('relinked', 'start.o', 'small.o', 'b.o');
    expect(statSync(at('small.o')).size).toBeLessThan(statSync(at('a.o')).size);
    expect((await meaningOf('relinked'))[2]).toBe((await meaningOf('program'))[2]);
  });

  it('objcopy -I binary makes an object of any file', async () => {
    const command = `objcopy -I binary -O ${target === 'x86' ? 'elf32-i386' : 'elf64-littleriscv'} lib/b.c`;
    await Promise.all([ours(target, `${command} ours`, { cwd }), gnu(target, `${command} gnu`, { cwd })]);
    expect(await meaningOf('ours')).toEqual(await meaningOf('gnu'));
  });
});

it("objdump -i passes the Makefiles' tests for a toolchain", async () => {
  expect((await ours('x86', 'objdump -i')).stdout).toMatch(/^elf32-i386$/m);
  expect((await ours('riscv', 'objdump -i')).stdout).toMatch(/^elf64-big/m);
});

describe("with clang's DWARF 5", () => {
  let at, cwd;
  beforeAll(async () => ({ at, cwd } = await buildProgram('riscv', '-gdwarf-5')));

  it('addr2line answers each line before it reads the next', async () => {
    const { symbolTable: symbols } = ObjectFile.open('', readFileSync(at('program')));
    const child = spawnOurs('riscv', 'addr2line -pfs -e program', { cwd });
    for (const [name, place] of Object.entries({ main: 'a.c:10', other: 'b.c:2' })) {
      child.stdin.write(`${symbols.find((symbol) => symbol.name === name).value.toString(16)}\r\n`);
      expect(String(await once(child.stdout, 'data'))).toBe(`${name} at ${place}\n`);
    }
    child.stdin.end();
    expect((await child).exitCode).toBe(0);
  });

  it('objdump -S reads a source that was saved as UTF-16', async () => {
    const { stdout } = await ours('riscv', 'objdump -S b.o', { cwd });
    writeFileSync(at('lib/b.c'), utf16(readFileSync(at('lib/b.c'), 'utf8')));
    expect(stdout).toContain('\nint other(int n) {\n');
    expect((await ours('riscv', 'objdump -S b.o', { cwd })).stdout).toBe(stdout);
  });

  it.each([
    ['objdump -W program', 'does not have the option -W'],
    ['objdump -d -M intel program', 'does not have the option intel'],
    ['objdump program', 'no option says what to show'],
    ['objdump -h -j .none program', 'no file has the section .none'],
    ['objdump -t missing', 'cannot read missing: no such file'],
    ['nm a.c', 'a.c: file format not recognized'],
    ['addr2line -e', '-e needs a value'],
    ['objcopy -O ihex program out', 'cannot convert program to ihex'],
    ['objcopy -O binary --pad-to 12x program out', '--pad-to needs a number'],
    ['objcopy -O binary --pad-to 0x80000000 program out', 'bytes as a binary, from .text at 0x100000'],
    ['objcopy -R .text a.o out', 'a relocation needs the symbol'],
    ['objcopy -S short out', 'short is damaged: it ends before its section headers do'],
  ])('%s gets a clear error', async (command, message) => {
    writeFileSync(at('short'), readFileSync(at('program')).subarray(0, -100));
    const { exitCode, stderr } = await ours('riscv', command, { cwd });
    expect([exitCode, stderr.split('\n').length, existsSync(at('out'))]).toEqual([1, 2, false]);
    expect(stderr).toContain(message);
  });

  it.skipIf(!existsSync('/dev/full'))('a full disk is an error', async () => {
    const stdout = openSync('/dev/full', 'w');
    const { exitCode, stderr } = await spawnOurs('riscv', 'objdump -d program', { cwd, stdout });
    closeSync(stdout);
    expect([exitCode, stderr]).toEqual([1, expect.stringContaining('the disk is full')]);
  });

  it('a reader that has gone is no error', async () => {
    const child = spawnOurs('riscv', 'objdump -D program', { cwd });
    child.stdout.destroy();
    expect(await child).toMatchObject({ exitCode: 0, stderr: '' });
  });

  it.each(['program', 'a.o'])('a damaged %s is either read or refused with our own error', async (path) => {
    const random = new Random(path.length);
    const original = readFileSync(at(path));
    const { shoff } = ObjectFile.open(path, original).elf.header;
    const ranges = [
      [0, 300],
      [Number(shoff), original.length],
      [0, original.length],
    ];
    const outcomes = new Set();
    for (let round = 0; round < 150; round++) {
      try {
        const file = ObjectFile.open(path, random.mutate(original, ranges));
        for (const show of [fileHeader, programHeaders, symbolTable]) show(file);
        sectionHeaders(file, file.sections);
        sizeTable([file]);
        nm(file, { sortBy: 'address' });
        addr2line(file, { functions: true, inlines: true })(path === 'a.o' ? '20' : '80100040');
        Array.from(await listing(file, file.sections.filter(isCode), { lineNumbers: true, relocations: true }));
        copyElf(file, { strip: 'debug', remove: [file.isRelocatable ? '.comment' : '.rodata'] });
        toBinary(file, {});
        outcomes.add('read');
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        outcomes.add('refused');
      }
    }
    expect(outcomes).toEqual(new Set(['read', 'refused']));
  });
});
