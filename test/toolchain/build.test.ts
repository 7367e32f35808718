import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { build, run } from '../../dist/index.js';
import { cli, folder, has, program, riscvProgram, savedForms, shipped } from '../support/host.js';

const X86_TARGETS = ['x86', 'x86-2009'];
const HELLO = program('printf(1, "héllo %s %d\\n", __FILE__, seven());', '#include "seven.h"');
const SEVEN = 'static inline int seven(void) { return getpid() + 5; }\n';

async function bytesOf(hello: string | Uint8Array, subfolder: string, options = {}) {
  const at = folder({ [`${subfolder}/hello.c`]: hello, [`${subfolder}/seven.h`]: SEVEN });
  const { programs } = await build({ sources: [at(`${subfolder}/hello.c`)], out: at('out'), ...options });
  expect(programs[0].path).toBe(at('out/_hello'));
  return readFileSync(programs[0].path);
}

it('gives the same bytes in any folder', async () => {
  expect(await bytesOf(HELLO, 'a')).toEqual(await bytesOf(HELLO, 'some other=place/deep'));
});

it('builds the userland that the package ships', async () => {
  const { programs } = await build({ out: folder()(), target: 'x86-2009' });
  expect(programs).toHaveLength(13);
  for (const { path } of programs)
    expect(readFileSync(path)).toEqual(readFileSync(shipped(path.split('_').at(-1), 'x86-2009')));
});

it.each(savedForms(HELLO))('reads a source with %s like a clean one', async (_, saved) => {
  const file = folder({ 'hello.c': saved, 'seven.h': SEVEN })('hello.c');
  expect((await run({ file })).output).toBe('héllo hello.c 7\n');
});

describe.each(X86_TARGETS)('a program in the style of stock xv6, on %s', (target) => {
  it('has its headers and numbers, and may define any other name', async () => {
    const headers = ['param', 'fs', 'syscall', 'traps', 'memlayout', 'date']
      .map((name) => `#include "${name}.h"\n`)
      .join('');
    const source = program(
      'printf(1, "%d %d %d %d %d %d", SYS_write, T_SYSCALL, (int)sizeof(struct stat), (int)MAXFILE, memcpy() + putc(1), strlen("x"));',
      `${headers}int memcpy() { return 1; }\nputc(c) { return c; }\nuint strlen(${target === 'x86' ? 'const' : ''} char *s) { return 9; }`,
    );
    const { output } = await run({ file: folder({ 'a.c': source })('a.c'), target });
    expect(output).toBe(`${target === 'x86' ? 16 : 5} 64 20 140 2 9`);
  });
});

describe.runIf(process.arch === 'x64' && process.platform === 'linux' && has('gcc'))('a GNU toolchain', () => {
  it('gives the same bytes in any folder', async () => {
    expect(await bytesOf(HELLO, 'a', { toolchain: '' })).toEqual(await bytesOf(HELLO, 'b/c', { toolchain: '' }));
  });

  it.each(X86_TARGETS)('builds a userland that passes selftest on %s', async (target) => {
    const at = folder();
    expect((await build({ out: at(), toolchain: '', target })).warnings).toEqual([]);
    expect((await run({ file: at('_selftest'), add: [at('_sh')] })).output).toContain('ALL TESTS PASSED');
  });
});

describe('for riscv', () => {
  it('a program in the style of any year has its headers and numbers', async () => {
    const headers = ['param', 'fs', 'syscall', 'memlayout', 'riscv', 'vm', 'spinlock', 'sleeplock', 'file']
      .map((name) => `#include "kernel/${name}.h"\n`)
      .join('');
    const body = `
      uint64 top = PGROUNDUP(r_sp());
      printf("%d %d %ld %ld %lx %lx ", SYS_pause, MAXPATH, sizeof(struct stat), MAXFILE * BSIZE, MAXVA, TRAPFRAME);
      fprintf(1, "%d %d %d", top == (uint64)sys_sbrk(0, SBRK_EAGER), sleep(1) + pause(-1), T_DEVICE + CONSOLE);`;
    const { output, notices } = await run({ file: folder({ 'a.c': riscvProgram(body, headers) })('a.c') });
    expect([output, notices]).toEqual(['13 128 24 274432 4000000000 3FFFFFE000 1 0 4', []]);
  });

  it.each(savedForms(riscvProgram('')))('the target is read from a source with %s', async (_, saved) => {
    const at = folder({ 'a.c': saved });
    expect((await build({ sources: [at('a.c')], out: at() })).target).toBe('riscv');
  });

  it.each([
    ['volatile long double x = argc; x /= 3;', 'riscv', /no routines for long double/],
    ['', 'x86', /--target riscv/],
  ])('%j on %s is explained', async (body, target, remedy) => {
    const at = folder({ 'a.c': riscvProgram(body) });
    await expect(build({ sources: [at('a.c')], out: at(), target })).rejects.toMatchObject({
      remedy: expect.stringMatching(remedy),
    });
  });

  // That compiler is too large a download for CI to require it.
  it.skipIf(spawnSync('riscv64-unknown-elf-gcc', ['--version']).error)(
    'a GNU toolchain builds a userland that passes selftest',
    async () => {
      const at = folder();
      expect((await build({ out: at(), toolchain: 'riscv64-unknown-elf-', target: 'riscv' })).warnings).toEqual([]);
      expect((await run({ file: at('_selftest') })).output).toContain('ALL TESTS PASSED');
    },
  );

  it('UPROGS is in the Makefile above user/', async () => {
    const at = folder({
      'user/hello.c': riscvProgram(''),
      'user/cat.c': riscvProgram(''),
      Makefile: 'UPROGS=\\\n\t$U/_cat\\\n\n',
    });
    const { warnings } = await build({ sources: [at('user/hello.c'), at('user/cat.c')], out: at() });
    expect(warnings).toEqual([expect.stringMatching(/hello\.c is not in UPROGS/)]);
  });
});

it('says when a tree would not pack the program', async () => {
  const at = folder({
    'hello.c': program(''),
    'cat.c': program(''),
    Makefile: 'UPROGS=\\\r\n\t_cat\\\r\n\t_hello2\\\r\n\r\n',
  });
  const { warnings } = await build({ sources: [at('hello.c'), at('cat.c')], out: at() });
  expect(warnings).toEqual([expect.stringMatching(/hello\.c is not in UPROGS.*Add _hello/)]);
});

describe('the command', () => {
  it.each([
    [['good.c', 'bad.c'], 1, /bad\.c:7:1: error: use of undeclared identifier 'oops'/],
    [['unlinked.c'], 1, /undefined symbol: missing/],
    [['hosted.c'], 1, /xv6 has no standard C library/],
    [['none.c'], 2, /cannot read none\.c/],
    [['notes.txt'], 2, /not a C source/],
    [['good.c', 'sub/good.c'], 2, /would both be built as _good/],
    [['good.c', '--toolchain', 'no-such-'], 3, /cannot run no-such-gcc: not found\nInstall/],
  ])('%j exits %i and writes nothing', async (args, exitCode, message) => {
    const good = program('');
    const at = folder({
      'good.c': good,
      'sub/good.c': good,
      'bad.c': program('oops;'),
      'unlinked.c': program('missing();'),
      'hosted.c': '#include <stdio.h>\n',
      'notes.txt': '',
    });
    expect(await cli(['build', ...args], { cwd: at() })).toMatchObject({
      exitCode,
      stdout: '',
      stderr: expect.stringMatching(message),
    });
    expect(existsSync(at('_good'))).toBe(false);
  });

  it('shows warnings on stderr, and what it built on stdout', async () => {
    const at = folder({ '-odd name.c': program('int unused;') });
    expect(await cli(['build', '--out', 'bin', './-odd name.c'], { cwd: at() })).toMatchObject({
      exitCode: 0,
      stdout: expect.stringMatching(/^bin\/_-odd name: [\d,]+ bytes for x86\n$/),
      stderr: expect.stringContaining('unused variable'),
    });
  });
});

it.skipIf(!has('riscv64-unknown-elf-gcc'))('a RISC-V GCC that predates Zicsr builds a program', async () => {
  // Like a GCC before 11.1, it refuses the names of those extensions, and has their instructions without them.
  const gcc = '#!/bin/sh\ncase "$*" in *zicsr*) exit 1;; esac\nexec riscv64-unknown-elf-gcc -misa-spec=2.2 "$@"\n';
  const ld = '#!/bin/sh\nexec riscv64-unknown-elf-ld "$@"\n';
  const at = folder({ 'old-gcc': gcc, 'old-ld': ld, 'p.c': riscvProgram('printf("hi\\n");') });
  for (const tool of ['old-gcc', 'old-ld']) chmodSync(at(tool), 0o755);
  expect((await run({ file: at('p.c'), toolchain: at('old-') })).output).toBe('hi\n');
});
