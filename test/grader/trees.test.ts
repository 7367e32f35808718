import { chmodSync, existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { execa } from 'execa';
import { describe, expect, it } from 'vitest';
import { boot, buildTree, test } from '../../dist/index.js';
import { canRunBubblewrap } from '../../dist/toolchain/sandbox/bubblewrap.js';
import { stagedChange } from '../fs/sample.js';
import { cli, folder, has, program, XV6 } from '../support/host.js';
import { assignment, makefile, standInToolchain, tinyTree, verdictsOf } from './support.js';

const canMake = has('make') && has('gcc') && has('perl');
const tiny = await tinyTree();
const toolchain = standInToolchain();
const failure = (promise) => promise.then(expect.unreachable, (error) => error);

describe.skipIf(!canMake || process.arch !== 'x64')('building a tree with GCC', () => {
  const Makefile = `CC = $(TOOLPREFIX)gcc
CFLAGS = -m32 -O -Wall -Werror -fno-pic
UPROGS = _listed
xv6.img: a.o b.o
\t$(TOOLPREFIX)ld -m elf_i386 -e f -o $@ $^
\t./sign.pl
fs.img: $(UPROGS)
\techo $(UPROGS) > $@
_%: %.c
\ttouch $@
`;
  function tree(files = {}, mode = 0o755) {
    const sources = { 'a.c': 'int f;', 'b.c': 'int g;', 'listed.c': program(''), 'sign.pl': '#!/usr/bin/perl\n' };
    const at = folder({ Makefile, ...sources, ...files });
    chmodSync(at('sign.pl'), mode);
    return at;
  }

  it('says what it relaxed and what is not packed, and edits nothing', async () => {
    const old = 'int f;\nint h(int x) { if (x)\n  x++;\n  x++;\nreturn x; }\n';
    const at = tree({ 'b.c': old, 'hello.c': program('') });
    const { stdout, stderr, exitCode } = await cli(['build', at(), '--toolchain', '']);
    expect(stderr.trimEnd().split('\n')).toEqual([
      expect.stringMatching(/for gcc [\d.]+, made the warning -Wmisleading-indentation non-fatal/),
      expect.stringContaining('-fcommon'),
      'xv6: hello.c is not in UPROGS, so it is not in the image. Add _hello there.',
    ]);
    expect([exitCode, stdout]).toEqual([0, expect.stringContaining('fs.img: built with gcc')]);
    expect(['b.c', 'Makefile'].map((name) => readFileSync(at(name), 'utf8'))).toEqual([old, Makefile]);
  });

  it('reports each file as it is compiled', async () => {
    const events = [];
    await buildTree({ dir: tree()(), toolchain: '', onBuildProgress: ({ kind, path }) => events.push(path ?? kind) });
    expect(events).toEqual(['start', 'a.o', 'b.o', 'end']);
  });

  it.skipIf(!has('script'))('shows its progress on a terminal, and erases it', async () => {
    const command = `"${process.execPath}" "${XV6}" build "${tree()()}" --toolchain ''`;
    const { stdout } = await execa('script', ['-qec', command, '/dev/null'], { input: '', env: { TERM: 'xterm' } });
    expect(stdout.replaceAll('\x1b[K', '|')).toMatch(
      /\|xv6: building, [\d.]+ s, 2 files b.o[^]*\r\|\/.*xv6.img: built/,
    );
  });

  it("keeps -Werror for a warning that is the author's, and shows it as it came", async () => {
    const error = await failure(buildTree({ dir: tree({ 'b.c': 'void g(void) { int x; }' })() }));
    expect(error.exitCode).toBe(1);
    expect(error.message).toMatch(/b.c:1:20: error: unused variable 'x' \[-Werror=unused-variable\]\n +1 \| void g/);
  });

  it.each([
    ['has CRLF line ends', '#!/usr/bin/perl\r\n', 0o755],
    ['has lost its run bit', '#!/usr/bin/perl\n', 0o644],
  ])('runs a repaired copy of a script that %s', async (cause, script, mode) => {
    const at = tree({ 'sign.pl': script }, mode);
    expect((await buildTree({ dir: at() })).relaxed).toEqual([expect.stringContaining(`sign.pl ${cause}`)]);
    expect([readFileSync(at('sign.pl'), 'utf8'), statSync(at('sign.pl')).mode & 0o777]).toEqual([script, mode]);
  });
});

describe.skipIf(!canMake)('a tree', () => {
  it("has a newer compiler's defaults undone, unless its Makefile chooses", async () => {
    const newer = standInToolchain('#define __STDC_VERSION__ 202311L\n#define __riscv_vector 1');
    const at = folder({ ...tiny, Makefile: `CFLAGS = -std=gnu99\n${makefile('$(TOOLPREFIX)gcc --echo > flags')}` });
    expect((await buildTree({ dir: at(), toolchain: newer })).relaxed).toEqual([expect.stringContaining('RV64GC')]);
    expect(readFileSync(at('flags'), 'utf8')).toBe('-march=rv64gc --echo\n');
  });

  it('with no make gets the command that installs one', async () => {
    const at = folder({ ...tiny, 'xv6.yaml': assignment({ a: { run: 'echo' } }) });
    for (const args of [['build', '.'], ['test']]) {
      const { exitCode, stdout, stderr } = await cli(args, { cwd: at(), env: { PATH: at('none') } });
      expect([exitCode, stdout, stderr]).toEqual([
        3,
        '',
        expect.stringMatching(/make is not installed.*\n.*(install|-S) make/),
      ]);
    }
  });

  it('is built by boot when it has changed', async () => {
    const at = folder(tiny);
    const start = (options) => boot({ image: at(), commands: ['echo hi'], ...options });
    await expect(start({ build: false })).rejects.toThrow(/has no built kernel/);
    expect(await start({ toolchain })).toMatchObject({ output: 'hi\n', notices: [expect.stringMatching(/^building/)] });
    expect(await start({ toolchain: 'none-' })).toMatchObject({ output: 'hi\n', notices: [] });
    writeFileSync(at('Makefile'), makefile('false'));
    rmSync(at('kernel/kernel'));
    await expect(start({ toolchain })).rejects.toThrow(/make failed/);
  });

  const examine = (files, tests, rest = {}, options = {}) => {
    const at = folder({ 'xv6.yaml': assignment(tests, { kernel: 'tree', ...rest }), 'extra.c': '', data: 'x' });
    return test({ spec: at(), dir: folder({ ...tiny, ...files })(), toolchain, jobs: 1, ...options });
  };
  const ECHO = { a: { run: 'echo hi', expect: 'hi\n' } };

  it('is tested on its own kernel, though it was saved on Windows', async () => {
    const rules = 'fs.img: check\ncheck:\n\t./check.sh $(UPROGS)\nuser/_%: user/%.c\n\ttouch $@\n';
    const files = {
      Makefile: `\ufeff${makefile()}${rules}`.replaceAll('\n', '\r\n'),
      'check.sh': '#!/bin/sh\r\ntest "$*" = "user/_extra user/data"\r\n',
      'user/README': '',
    };
    const tests = {
      seeds: { ...ECHO.a, seeds: 3, files: { sh: true } },
      input: { run: 'cat', stdin: 'a\n', expect: 'a\n', cpus: 1 },
      panics: { run: 'panic now', seeds: 3 },
      hangs: { run: ['echo hi', 'spin'], match: 'hi', timeout: 0.05 },
      absent: { run: ['absent', 'echo exec absent failed'] },
    };
    const report = await examine(files, tests, { add: ['extra.c', 'data'] });
    expect(report.buildErrors).toEqual([]);
    expect(Object.values(verdictsOf(report))).toEqual(['passed', 'passed', 'panic', 'timeout', 'wrong-output']);
    expect(report.tests.map(({ seeds }) => seeds)).toEqual([[0, 1, 2], [0], [0], [0], [0]]);
    expect(report.tests[2].replay).toContain('--filter panics --seed 0');
    expect(report.tests[4].notices).toEqual([expect.stringMatching(/absent is not in the image/)]);
    expect(report).toMatchObject({ compiler: 'my-gcc 99.1', notes: [expect.stringMatching(/check.sh has CRLF/)] });
  });

  it.each([
    [{ Makefile: makefile('yes & sleep 100') }, /make did not end within 0.5 seconds/, { buildTimeout: 0.5 }],
    [{ Makefile: makefile('echo junk > kernel/elf') }, /^kernel\/kernel is not a kernel/],
    [{ Makefile: makefile('false'), 'kernel/kernel': tiny['kernel/elf'] }, /make failed/],
    [{ Makefile: 'all:\n' }, /no Makefile that builds a kernel/],
  ])('that does not build gets no points, case %#', async (files, message, rest = {}) =>
    expect(await examine(files, ECHO, rest)).toMatchObject({ score: 0, buildErrors: [expect.stringMatching(message)] }),
  );

  it.runIf(process.platform === 'linux')("gets no score if its build meets the host's limit on files", async () => {
    const work = { ...tiny, Makefile: makefile('head -c 40000000 /dev/zero > big'), 'xv6.yaml': assignment(ECHO) };
    const args = ['-c', 'ulimit -f 40000; exec "$@"', 'sh', process.execPath, XV6, 'test', '--toolchain', toolchain];
    const { exitCode, stdout, stderr } = await execa('sh', args, { cwd: folder(work)(), reject: false });
    expect([exitCode, stdout, stderr]).toEqual([3, '', expect.stringMatching(/make failed, .*ulimit -f/)]);
  });

  it('fails a crash sweep if a power cut can damage its disk', async () => {
    const { before, pastLog } = stagedChange();
    const tests = {
      harmless: { run: 'store text', crashSweep: true },
      unswept: { run: pastLog, files: { f: '' } },
      swept: { run: pastLog, files: { f: '' }, crashSweep: true },
    };
    const report = await examine({ disk: before.disk.bytes }, tests);
    expect(Object.values(verdictsOf(report))).toEqual(['passed', 'passed', 'wrong-output']);
    expect(report.tests[2].reason).toMatch(/^after a crash at disk write 1 of 2, .*lost-inode/);
    await expect(examine({}, tests, { kernel: 'builtin' })).rejects.toThrow('"crashSweep" needs the kernel of a tree');
  });

  it('fails a test whose system call its kernel never sees', async () => {
    const report = await examine({}, { a: { ...ECHO.a, syscalls: ['trace'] } });
    expect(Object.values(verdictsOf(report))).toEqual(['wrong-output']);
    expect(report.tests[0].reason).toContain('trace');
  });

  it('is confined to its folder, where bubblewrap works', async ({ skip }) => {
    if (!(await canRunBubblewrap())) skip();
    const outside = folder({ answers: '42' });
    let connections = 0;
    const server = createServer((socket) => void (connections++, socket.destroy()));
    await new Promise((listening) => server.listen(0, '127.0.0.1', listening));
    const attempts = [
      `cat ${outside('answers')}`,
      `touch ${outside('written')}`,
      `perl -MIO::Socket::INET -e 'exit !IO::Socket::INET->new("127.0.0.1:${server.address().port}")'`,
      'test -n "$$HOME"',
    ];
    const report = await examine({ Makefile: makefile(attempts.map((each) => `! ${each}`).join('\n\t')) }, ECHO);
    server.close();
    expect([report.buildErrors, report.score, connections, existsSync(outside('written'))]).toEqual([[], 1, 0, false]);
  });
});
