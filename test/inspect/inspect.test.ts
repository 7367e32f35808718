import { existsSync, readFileSync } from 'node:fs';
import { execaSync } from 'execa';
import { describe, expect, it } from 'vitest';
import { ElfFile } from '../../dist/elf/elf-file.js';
import { decode } from '../../dist/emulator/cpu/riscv/decode.js';
import { identifyUnsupported } from '../../dist/emulator/cpu/riscv/unsupported.js';
import { drawInspection, formatInspection, inspect } from '../../dist/index.js';
import { getTarget } from '../../dist/targets/index.js';
import { findToolchain } from '../../dist/toolchain/toolchain.js';
import { cli, folder, has, inProject, shipped } from '../support/host.js';

const SOURCE = 'int counter = 3; static char space[99]; int main(void) { return space[counter]++; }';
const { compile, link } = findToolchain(getTarget());

/** Builds with the bundled tools, but with none of the flags that make a program fit for xv6. */
function linked(triple: string, compilerFlags: string[], linkerFlags?: string[], source = SOURCE) {
  const at = folder({ 'a.c': source });
  execaSync(compile[0], ['clang', `--target=${triple}`, ...compilerFlags, '-c', 'a.c'], { cwd: at() });
  if (linkerFlags) execaSync(link[0], ['ld.lld', '-e', 'main', ...linkerFlags, 'a.o', '-o', 'a'], { cwd: at() });
  return at(linkerFlags ? 'a' : 'a.o');
}
const I386 = 'i386-unknown-none-elf';
const AT_ZERO = ['--image-base=0', '-Ttext=0'];

describe.runIf(has('readelf'))('agrees with readelf', () => {
  it.each([
    ['our sh', () => shipped('sh')],
    ['our sh for riscv', () => shipped('sh', 'riscv')],
    ['an object file', () => linked(I386, ['-g'])],
    [
      'a 64-bit PIE',
      () => linked('x86_64-linux-gnu', ['-fpie'], ['-pie', '--export-dynamic', '--dynamic-linker=/lib/ld.so']),
    ],
    [
      'a 64-bit kernel at a high address',
      () => linked('x86_64-linux-gnu', ['-mcmodel=kernel', '-fno-pic'], ['--image-base=0xffffffff80100000']),
    ],
    ['RISC-V', () => linked('riscv64-unknown-none-elf', [], [])],
    ['big-endian', () => linked('powerpc-unknown-none-elf', [], [])],
  ])('on %s', async (_, make) => {
    const file = make();
    const { header, segments, sections, symbols } = await inspect({ file });
    const readelf = (flag: string) => execaSync('readelf', ['-W', flag, file], { env: { LC_ALL: 'C' } }).stdout;
    const rows = (flag: string, pattern: RegExp) => [...readelf(flag).matchAll(pattern)].map((match) => match.slice(1));
    const number = (digits: string) => BigInt(`0x${digits.replace('0x', '')}`);

    const field = (name: string) => new RegExp(`${name}: +(.*)`).exec(readelf('-h'))[1];
    expect([header.class, header.type, header.machine, BigInt(header.entry), header.phnum, header.shnum]).toEqual([
      field('Class'),
      field('Type').split(' ')[0],
      field('Machine'),
      number(field('Entry point address')),
      Number(field('Number of program headers')),
      Number(field('Number of section headers')),
    ]);
    expect(
      segments.map((s) => [s.type, s.flags, ...[s.offset, s.vaddr, s.paddr, s.filesz, s.memsz, s.align].map(BigInt)]),
    ).toEqual(
      rows('-l', /^ {2}(\w+) +(0x\w+) (\w+) (\w+) (\w+) (\w+) (...) (\w+)$/gm).map(([type, ...rest]) => [
        type,
        rest.splice(5, 1)[0].replaceAll(' ', ''),
        ...rest.map(number),
      ]),
    );
    expect(
      sections.slice(1).map((s) => [s.name, s.type, s.flags, ...[s.address, s.offset, s.size].map(BigInt)]),
    ).toEqual(
      rows('-S', /^ {2}\[ *[1-9]\d*\] (\S+) +(\S+) +(\w+) (\w+) (\w+) \w+ +([A-Z]*) /gm).map(
        ([name, type, ...rest]) => [name, type, rest.pop(), ...rest.map(number)],
      ),
    );
    expect(symbols.length).toBeGreaterThan(3);
    expect(
      symbols.map((s) => [BigInt(s.value), String(s.size), s.type, s.binding, s.visibility, s.section, s.name]),
    ).toEqual(
      rows('-s', /^ +\d+: (\w+) +(\w+) (\w+) +(\w+) +(\w+) +(\w+) ?(.*)$/gm).map(([value, ...rest]) => [
        number(value),
        ...rest,
      ]),
    );
  });
});

describe('explains what users report', () => {
  it('a second LOAD from a property note', async () => {
    // lld would drop a section of that name, so it gets the name after the link.
    const source = 'int main(void) { return 0; } __attribute__((section(".note.gnu.propertz"))) const int note = 1;';
    const script = folder({
      s: 'SECTIONS { .text 0 : { *(.text) } .note.gnu.propertz 0x080480b4 : { *(.note.gnu.propertz) } }',
    })('s');
    const file = linked(I386, ['-fno-asynchronous-unwind-tables'], ['--image-base=0', '-T', script], source);
    const renamed = Buffer.from(readFileSync(file).toString('latin1').replace('propertz', 'property'), 'latin1');
    const { exec } = await inspect({ file: folder({ a: renamed })('a') });
    expect(exec.reason).toMatch(/segment 1 \(LOAD at 0x080480b4, holding \.note\.gnu\.property\)/);
    expect(exec.fix).toContain('-mx86-used-note=no');
  });

  it('data at 0x1001', async () => {
    const { exec } = await inspect({ file: inProject('test/cases/exec/x86/unaligned-segment.elf') });
    expect(exec).toMatchObject({
      check: 'alignment',
      reason: expect.stringContaining('1001'),
      fix: expect.stringContaining('-N'),
    });
  });

  it.each([
    [['pie', 'dynamic'], () => linked(I386, ['-fpie'], ['-pie'])],
    [['machine'], () => linked('x86_64-linux-gnu', ['-fno-pic'], [])],
    [['machine'], () => inProject('test/cases/exec/x86/wrong-machine.elf')],
    [['object-file'], () => linked(I386, [])],
    [['entry'], () => linked(I386, [], [...AT_ZERO, '-N', '-e', '0x9999'])],
    [['target'], () => shipped('cat', 'x86-2009')],
    [['machine'], () => shipped('cat', 'riscv')],
    [[], () => shipped('cat')],
  ])('why it would not run: %j', async (codes, make) => {
    const report = await inspect({ file: make(), target: 'x86' });
    expect(report.obstacles.map(({ code }) => code)).toEqual(codes);
    for (const { fix } of report.obstacles) expect(formatInspection(report)).toContain(fix);
  });
});

describe('on riscv', () => {
  const RISCV = 'riscv64-unknown-none-elf';

  it('reads the target from the header, and shows the registers', async () => {
    const report = await inspect({ file: inProject('test/cases/exec/riscv/plain.elf'), argv: ['p', 'a'] });
    expect(report).toMatchObject({ target: 'riscv', obstacles: [], exec: { registers: { a0: 2, a1: 0x2fc0 } } });
    expect(formatInspection(report)).toMatch(/0x2fc0 │ argv\[0\] .* ← sp, a1 → "p\\0"/);
    expect(drawInspection(report)).toContain('sp, a1 →');
  });

  it('names the instructions that the CPU lacks, and their functions', async () => {
    const source = 'double half(double x) { return x * x; } long main(long *p, long i) { return p[i]; }';
    const { warnings } = await inspect({
      file: linked(RISCV, ['-O', '-march=rv64gc_zba', '-ffreestanding'], AT_ZERO, source),
    });
    expect(warnings).toEqual([
      expect.stringMatching(/^half \(at 0x0\) has the floating point instruction fmul\.d/),
      expect.stringMatching(/^main .* sh3add \(extension Zba, of RVA23\).*-march=rv64imac/),
    ]);
  });

  it('gives such instructions the names that the assembler does', () => {
    const forms = {
      't0, t1, t2':
        'add.uw sh1add sh2add sh3add sh1add.uw sh2add.uw sh3add.uw andn orn xnor min minu max maxu rol ror rolw rorw bclr bext binv bset czero.eqz czero.nez vsetvl',
      't0, t1': 'zext.w clz ctz cpop clzw ctzw cpopw sext.b sext.h zext.h orc.b rev8',
      't0, t1, 33': 'slli.uw rori bclri bexti binvi bseti',
      't0, t1, 3': 'roriw',
      '(t0)': 'cbo.inval cbo.clean cbo.flush cbo.zero',
      '': 'wrs.nto wrs.sto',
      'a0, 2(a1)': 'c.lbu c.sb c.lhu c.lh c.sh',
      'a0, a1': 'c.mul',
      a0: 'c.zext.b c.sext.b c.zext.h c.sext.h c.zext.w c.not',
      't0, t1, e8, m1, ta, ma': 'vsetvli',
      't0, 4, e8, m1, ta, ma': 'vsetivli',
      'f8, 8(a0)': 'flw fld fsw fsd',
      'f1, 8(sp)': 'fld fsd',
      'f1, 1(t0)': 'fld fsd',
      'f1, f2, f3': 'fadd.s fsub.d fmul.s fdiv.d fsgnj.s fsgnjn.d fsgnjx.d fmin.s fmax.d',
      'f1, f2, f3, f4': 'fmadd.s fmsub.d fnmsub.s fnmadd.d',
      't0, f1, f2': 'fle.s flt.d feq.d',
      'f1, f2': 'fsqrt.d',
      't0, f1': 'fclass.s',
    };
    const lines = Object.entries(forms).flatMap(([operands, names]) =>
      names.split(' ').map((name) => [name, operands]),
    );
    const source = `asm("${lines.map((line) => line.join(' ')).join('\\n')}");`;
    const march = '-march=rv64gcv_zba_zbb_zbs_zicond_zicbom_zicboz_zawrs_zcb';
    const elf = ElfFile.parse(readFileSync(linked(RISCV, [march], undefined, source)));
    const code = elf.contents(elf.sectionNamed('.text'));
    const found = [];
    for (let at = 0, next; (next = decode(code, at, 0)); at += next.length)
      found.push(next.mnemonic === 'illegal' && identifyUnsupported(next.bits)?.name);
    expect(found).toEqual(lines.map(([name]) => name));
  });
});

it('reads the target from a program that we built', async () => {
  expect((await inspect({ file: shipped('cat', 'x86-2009') })).target).toBe('x86-2009');
});

it("follows a script's #! line", async () => {
  const { exec } = await inspect({ file: folder({ job: '#!/sh\n' })('job'), argv: ['job', 'x'] });
  expect(exec).toMatchObject({ loads: true, argv: ['/sh', 'job', 'x'] });
});

describe('the picture', () => {
  const file = inProject('test/cases/exec/x86/plain.elf');

  it('has every slot of the stack', async () => {
    const text = formatInspection(await inspect({ file, argv: ['p', 'a'] }));
    const rows = [...text.matchAll(/^ {2}(0x\w+) │ (.+?) {2,}(.+?) +│/gm)].map((match) => match.slice(1).join(' | '));
    expect(rows.slice(0, 10)).toEqual([
      '0x2ffc | argument 0 | "p\\0"',
      '0x2ff8 | argument 1 | "a\\0"',
      '0x2ff4 | argv[2] | 0',
      '0x2ff0 | argv[1] | 0x2ff8',
      '0x2fec | argv[0] | 0x2ffc',
      '0x2fe8 | argv | 0x2fec',
      '0x2fe4 | argc | 2',
      '0x2fe0 | fake return address | 0xffffffff',
      '0x2000 | stack | 4,064 bytes, grows down',
      '0x1000 | guard | 4,096 bytes, no access',
    ]);
  });

  it('keeps arguments as text', async () => {
    const report = await inspect({ file, argv: ['</text><b>&', '\x1b[2J'] });
    const svg = drawInspection(report);
    expect(svg).toContain('&#60;/text&#62;&#60;b&#62;&#38;');
    expect(svg.match(/marker-end/g)).toHaveLength(3);
    expect(svg + formatInspection(report)).not.toContain('\x1b');
  });

  it('in the docs is the one that the tool draws', async () => {
    const report = await inspect({ file: shipped('echo', 'x86-2009'), argv: ['echo', 'hello', 'world'] });
    expect(readFileSync(inProject('docs/exec.svg'), 'utf8')).toBe(drawInspection(report));
  });
});

describe('the command', () => {
  it('gives JSON and a picture, and takes flags after -- as arguments', async () => {
    const svg = folder()('a.svg');
    const { stdout, exitCode } = await cli([
      'elf',
      'inspect',
      inProject('test/cases/exec/x86/plain.elf'),
      '--json',
      '--svg',
      svg,
      '--',
      'p',
      '-h',
    ]);
    expect([exitCode, JSON.parse(stdout).exec]).toMatchObject([
      0,
      { loads: true, sp: 0x2fe0, size: 0x3000, argv: ['p', '-h'] },
    ]);
    expect(readFileSync(svg, 'utf8')).toMatch(/^<svg /);
  });

  it('exits 1 if exec refuses, and 2 if there is no file', async () => {
    const at = folder({ empty: '' });
    const refused = await cli(['elf', 'inspect', at('empty'), '--json', '--svg', at('a.svg')]);
    expect([refused.exitCode, JSON.parse(refused.stdout).exec.loads, existsSync(at('a.svg'))]).toEqual([
      1,
      false,
      false,
    ]);
    expect(await cli(['elf', 'inspect', at('none')])).toMatchObject({
      exitCode: 2,
      stdout: '',
      stderr: expect.stringContaining('no such file'),
    });
  });
});
