import { readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { execa } from 'execa';
import { describe, expect, it } from 'vitest';
import { ElfFile } from '../../dist/elf/elf-file.js';
import { locate } from '../../dist/host/locate.js';
import { build, buildTree, test } from '../../dist/index.js';
import { TARGETS } from '../../dist/targets/index.js';
import { findTreeToolchain, withToolchain } from '../../dist/toolchain/tree-toolchain.js';
import { cli, folder, has, inProject, program } from '../support/host.js';

const canMake = has('make') && has('perl');
const sources = Object.fromEntries(
  readdirSync(inProject('test/toolchain/tree')).map((name) => [
    name,
    readFileSync(inProject(`test/toolchain/tree/${name}`), 'utf8'),
  ]),
);
const RISCV_DISK = `#define FSMAGIC 0x10203040\n${sources['fs.h'].replace('512', '1024').replace('size,', 'magic, size,')}`;
const tree = (target, files = {}) =>
  folder({
    ...sources,
    Makefile: sources[`${target}.mk`],
    ...(target === 'riscv' && { 'fs.h': RISCV_DISK }),
    ...files,
  });
const elfAt = (path) => ElfFile.parse(readFileSync(path));
const ANSWER = 'copied 87 hello\n';

/** The environment of a host that has no compiler at all. */
const bare = { env: { PATH: folder()() } };
for (const tool of canMake ? 'make perl sh cat head tail grep sed mkdir true'.split(' ') : [])
  symlinkSync(await locate(tool), `${bare.env.PATH}/${tool}`);

describe.skipIf(!canMake)('a tree on a host with no compiler', () => {
  it.each([
    ['x86', 'xv6.img', 512],
    ['riscv', 'kernel/kernel', 1024],
  ])('builds and boots for %s, with the same bytes in any folder', async (target, kernel, blockBytes) => {
    const [one, other] = [tree(target), tree(target)];
    const { stdout, stderr } = await cli(['boot', one(), '--run', 'go'], bare);
    expect(stdout, stderr).toBe(ANSWER);
    expect(stderr).toMatch(/no GCC for \w+ is installed, so the bundled clang [\d.]+ is used.\n.*ours packs the disk/);
    expect(readFileSync(one('kernel.sym'), 'utf8')).toMatch(/ enter\n/);
    expect(statSync(one('fs.img')).size).toBe(700 * blockBytes);
    expect((await cli(['fs', 'cat', one('fs.img'), 'greeting'])).stdout).toBe(' hello\n');

    const loaded = elfAt(one('_hello')).segments.filter(({ type }) => type === 1);
    expect(loaded.map(({ vaddr, flags }) => [Number(vaddr), flags])).toEqual([[0, 7]]);

    expect((await cli(['make', '-s', '--toolchain', 'bundled', '-C', other(), kernel, 'fs.img'], bare)).exitCode).toBe(
      0,
    );
    for (const name of [kernel, 'fs.img']) expect(readFileSync(other(name)).equals(readFileSync(one(name)))).toBe(true);
  });

  it('is told what to install if its mkfs does more than ours', async () => {
    const mkfs = sources['mkfs.c'].replace('  return', `${'ialloc(1);'.repeat(5)} return`);
    const at = tree('riscv', { 'mkfs.c': mkfs, Makefile: `${sources['riscv.mk'].replace('_hello', '')}` });
    const { exitCode, stderr } = await cli(['build', at()], bare);
    expect([exitCode, stderr]).toEqual([3, expect.stringMatching(/no C compiler, and mkfs.c .*\nInstall one/)]);
  });
});

describe.skipIf(!canMake || !has('gcc') || !has('riscv64-unknown-elf-gcc'))('a host that has GCC', () => {
  it('prefers it, and compiles everything again after a change of toolchain', async () => {
    const Makefile = `kernel/kernel: a.o b.o\n\t$(TOOLPREFIX)ld -e 0 -o $@ $^\n%.o: %.c\n\t$(TOOLPREFIX)gcc -c $<
fs.img:\n\tgcc -o mkfs mkfs.c && ./mkfs $@\n`;
    const at = tree('riscv', { Makefile, 'a.c': 'int a;', 'b.c': 'int b;', 'kernel/keep': '' });
    for (const toolchain of [undefined, 'bundled', undefined]) {
      const { compiler } = await buildTree({ dir: at(), toolchain });
      const kernel = readFileSync(at('kernel/kernel'), 'latin1');
      const isBundled = toolchain === 'bundled';
      expect(compiler).toMatch(isBundled ? /^bundled clang \d/ : /gcc \d/);
      expect([kernel.includes('clang version'), kernel.includes('GCC: ')]).toEqual([isBundled, !isBundled]);
    }
    expect(readFileSync(at('fs.img'), 'utf8')).toBe('packed by the tree');
  });

  it('grades with the bundled compiler if the assignment pins it', async () => {
    const tests = [{ name: 'answers', run: 'go', expect: ANSWER }];
    const spec = folder({ 'xv6.json': JSON.stringify({ toolchain: 'bundled', tests }) })();
    const Makefile = sources['riscv.mk'].replace('./mkfs $@ greeting $(UPROGS)', 'xv6-mkfs [] $@ greeting');
    const report = await test({ spec, dir: tree('riscv', { Makefile })(), jobs: 1 });
    expect(report).toMatchObject({ score: 1, compiler: expect.stringMatching(/^bundled clang/) });
  });
});

/** Runs a shell script in a folder with these files, with the stand-ins on the PATH. $P is their prefix. */
async function withStandIns(target, files, script) {
  const at = folder(files);
  const toolchain = await findTreeToolchain(TARGETS[target], 'bundled');
  return withToolchain(toolchain, { tree: { folder: at(), target: TARGETS[target] } }, async ({ prefix, path }) => {
    const env = { P: prefix, PATH: [...path, process.env.PATH].join(':') };
    return { at, ...(await execa('sh', ['-ec', script], { cwd: at(), env, reject: false })) };
  });
}

describe.skipIf(!canMake)("gcc's stand-in", () => {
  // Each row is a function, and the warning with which GCC stops at it, if any.
  const CASES = [
    ['void f0(void) { int x; }', 'unused-variable'],
    ['int f1(void) { return undeclared(); }', 'implicit-function-declaration'],
    ['int f2(int x) { if (x = 1) return 1; return 0; }', 'parentheses'],
    ['int f3(int a, int b, int c) { return a || b && c; }', 'parentheses'],
    ['char *f4(const char *text) { return text; }', 'discarded-qualifiers'],
    ['char *f5(long n) { return n; }', 'int-conversion'],
    ['int f6(void *p) { return (int)p; }', 'pointer-to-int-cast'],
    ['void f7(void) { say("%d %d", 1); }', 'format'],
    ['int f8(int x) { if (x) return 1; }', 'return-type'],
    ['int f9(void) { int x; return x; }', 'uninitialized'],
    ['static void f10(void) {}', 'unused-function'],
    ['int f11(int i) { return i++ + i++; }', 'sequence-point'],
    ['void f12(void) { int x; x = 1; }', 'unused-but-set-variable'],
    ['static inline void g0(void) {}'],
    ['void g1(void) { int count = 0; count++; }'],
    ['int g2(a) int a; { a = a; return a; }'],
    ['void g3(char *text) { say(text); *(char *)0 = 1; }'],
    ['const char *g4(int n) { return "abc" + n; }'],
    ['int g5(int a, int b) { if ((a == b)) return a + b ? 1 : 2; return a && 4; }'],
    ['void g6(int n) { switch (n) { case 1: int m = n; say("%d", m); default: } }'],
  ];
  const SAY = 'void say(const char *, ...) __attribute__((format(printf, 1, 2)));';
  const source = `${[SAY, ...CASES.map(([code]) => code.replace(/ ?\}$/, '\n}'))].join('\n')}\n`;
  const errorsIn = (stderr) =>
    [...stderr.matchAll(/ error: .*?(?:\[-Werror=([\w-]+)=?\])?$/gm)].map(([, name]) => name);
  const EXPECTED = CASES.flatMap(([, name]) => name ?? []).sort();
  const FLAGS = '-O -Wall -Werror -c a.c';

  it('stops where GCC stops, under the names that GCC uses, and leaves no object', async () => {
    const { at, stderr, exitCode } = await withStandIns('riscv', { 'a.c': source }, `\${P}gcc ${FLAGS}`);
    expect([exitCode, errorsIn(stderr).sort(), readdirSync(at())]).toEqual([1, EXPECTED, ['a.c']]);
    expect(stderr).toMatch(/^a.c:2:21: error: unused variable 'x' \[-Werror=unused-variable\]\n +2 \| void f0/m);
    expect(stderr).not.toContain('warning:');
  });

  it.skipIf(!has('riscv64-unknown-elf-gcc'))('is tested on cases that GCC agrees with', async () => {
    const cwd = folder({ 'a.c': source })();
    const { stderr } = await execa('riscv64-unknown-elf-gcc', FLAGS.split(' '), { cwd, reject: false });
    expect(errorsIn(stderr).sort()).toEqual(EXPECTED);
  });

  it('keeps a global variable in the register that it names', async () => {
    const files = { 'a.c': 'register int kept asm("s11");\nvoid set(void) { kept = 77; }\n' };
    const { stdout } = await withStandIns('riscv', files, `\${P}gcc ${FLAGS}; \${P}objdump -d a.o`);
    expect(stdout.match(/.*\bs11\b.*/g)).toEqual([expect.stringMatching(/\tli\ts11,77$/)]);
  });

  it("follows GCC's flags for single warnings, and names a flag that it ignores", async () => {
    const files = { 'a.c': 'char *f(const char *p) { int x; return p; }' };
    const flags = '-Wno-unused -Wall -Werror -Wno-error=discarded-qualifiers -fno-tree-pre -fleading-underscore';
    const { stderr, exitCode } = await withStandIns('x86', files, `gcc -m32 ${flags} -c a.c`);
    expect([exitCode, stderr.match(/(warning|error).*/g)]).toEqual([
      0,
      [
        'warning: the bundled compiler ignores -fleading-underscore',
        expect.stringMatching(/\[-Wdiscarded-qualifiers\]$/),
      ],
    ]);
  });
});

describe.skipIf(!canMake)("ld's stand-in", () => {
  it('enters at the symbol start, or else at the start of the text', async () => {
    const files = {
      'a.s': 'local: nop\nnop\n.globl start\nstart: nop\n',
      'plain.ld': 'SECTIONS { . = 0x4000; .text : { *(.text) } }',
    };
    const script =
      'as --32 -o a.o a.s; ar rc a.a a.o; ld --no-warn-rwx-segments -T plain.ld -o one a.a; ld -e local -Ttext=0x2000 -o two a.o';
    const { at, stderr } = await withStandIns('x86', files, script);
    expect(stderr).toBe('ld: warning: cannot find entry symbol local; defaulting to 00002000');
    expect(['one', 'two'].map((name) => Number(elfAt(at(name)).header.entry))).toEqual([0x4002, 0x2000]);
  });

  it("reports a student's errors in GNU ld's words", async () => {
    const files = { 'a.c': 'int twice; void missing(void); void _start(void) { missing(); }', 'b.c': 'int twice;' };
    const script = '${P}gcc -c a.c b.c; ${P}ld a.o b.o || ${P}ld a.o';
    const { stderr, exitCode } = await withStandIns('riscv', files, script);
    expect([exitCode, stderr]).toEqual([
      1,
      expect.stringMatching(/multiple definition of `twice'[^]*reference to `missing'/),
    ]);
  });
});

it('a single program has the same bytes with --toolchain bundled as with no flag', async () => {
  const at = folder();
  writeFileSync(at('a.c'), program(''));
  for (const toolchain of [undefined, 'bundled'])
    await build({ sources: [at('a.c')], out: at(`${toolchain}`), toolchain });
  expect(readFileSync(at('bundled/_a'))).toEqual(readFileSync(at('undefined/_a')));
});
