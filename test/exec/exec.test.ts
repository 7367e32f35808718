import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { exec, writeImage } from '../../dist/exec/exec.js';
import { boot, inspect, run, TARGET_NAMES } from '../../dist/index.js';
import { getTarget } from '../../dist/targets/index.js';
import { folder, inProject, program, shipped, utf16 } from '../support/host.js';

const caseFile = (name: string) => inProject(`test/cases/exec/${name}`);
const recorded = JSON.parse(readFileSync(caseFile('expected.json'), 'utf8'));

describe.each(recorded)(
  'as recorded from the original kernel: $file $argv',
  ({ target, file, argv, loads, output }) => {
    it('in inspect', async () => {
      const report = await inspect({ file: caseFile(file), target, argv });
      const [sp, size] = [/sp=(\w+)/, /brk=(\w+)/].map((field) => parseInt(field.exec(output)?.[1], 16));
      expect(report.exec).toMatchObject(
        loads ? { loads, sp, size } : { loads, reason: expect.any(String), fix: expect.any(String) },
      );
    });

    it('in boot', async () => {
      const add = [folder({ p: readFileSync(caseFile(file)) })('p')];
      const result = await boot({ target, add, commands: [argv.join(' '), 'echo intact'] });
      expect(result.output).toBe(`${loads ? output : 'exec p failed\n'}intact\n`);
      expect(result.notices).toEqual(loads ? [] : [expect.stringMatching(/^exec refused p: /)]);
    });
  },
);

it.each([
  ['empty', 'header-size', 'header-size', 'header-size'],
  ['short-header', 'header-size', 'header-size', 'header-size'],
  ['bad-magic', 'magic', 'magic', 'magic'],
  ['headers-past-end', 'program-headers', 'program-headers', 'program-headers'],
  ['filesz-over-memsz', 'memsz', 'memsz', 'memsz'],
  ['data-past-end', 'file-bounds', 'file-bounds', 'file-bounds'],
  ['address-wraps', 'address-wrap', 'address-wrap', 'address-wrap'],
  ['stray-note-segment', 'alignment', 'image-bounds', 'alignment'],
  ['out-of-memory', 'memory', 'memory', 'memory'],
])('names the check that refuses %s', async (name, ...checks) => {
  const reports = await Promise.all(
    TARGET_NAMES.map((target) => inspect({ file: caseFile(`${target}/${name}.elf`), target })),
  );
  expect(reports.map((report) => report.exec.check)).toEqual(checks);
});

describe.each(TARGET_NAMES)('on %s', (name) => {
  const target = getTarget(name);
  const file = readFileSync(caseFile(`${name}/plain.elf`));
  const load = (argv: string[]) => exec({ target, path: 'p', argv, readFile: () => file });

  it('main finds any arguments through the frame', () => {
    const check = (argv: string[]) => {
      const { image } = load(argv);
      const memory = Buffer.alloc(image.size);
      writeImage(image, (address, bytes) => memory.set(bytes, address));
      const width = name === 'riscv' ? 8 : 4;
      const word = (at: number) => (width === 8 ? Number(memory.readBigUInt64LE(at)) : memory.readUInt32LE(at));
      const { a0: argc, a1: vector } = image.registers ?? { a0: word(image.sp + 4), a1: word(image.sp + 8) };
      const pointers = Array.from({ length: argc + 1 }, (_, i) => word(vector + width * i));
      if (name === 'riscv') expect(image.sp % 16).toBe(0);
      else expect(word(image.sp)).toBe(0xffffffff);
      expect(pointers.pop()).toBe(0);
      expect(pointers.map((at) => memory.toString('latin1', at, memory.indexOf(0, at)))).toEqual(argv);
    };
    fc.assert(fc.property(fc.array(fc.string({ maxLength: 60 }), { maxLength: target.limits.arguments }), check));
  });

  it('takes as many arguments as the kernel, and no more', () => {
    const most = { x86: 31, 'x86-2009': 19, riscv: 31 }[name];
    expect(load(Array(most).fill('a')).loads).toBe(true);
    expect(load(Array(most + 1).fill('a'))).toMatchObject({ check: 'argument-count' });
  });

  it('treats long arguments as its layout does', () => {
    const longest = name === 'riscv' ? 4079 : 4075;
    expect(load(['a'.repeat(longest)]).loads).toBe(true);
    expect(load(['a'.repeat(longest + 1)]).check).toBe(name === 'x86-2009' ? undefined : 'argument-size');
  });
});

describe('on riscv, a segment', () => {
  const FIELDS = { offset: 8, vaddr: 16, memsz: 40 };
  const changed = (fields: Record<string, bigint>) => {
    const file = readFileSync(caseFile('riscv/plain.elf'));
    for (const [name, value] of Object.entries(fields)) file.writeBigUInt64LE(value, 64 + FIELDS[name]);
    return exec({ target: getTarget('riscv'), path: 'p', argv: ['p'], readFile: () => file });
  };

  it.each([
    [{ memsz: 2n ** 32n + 4096n }, 'memory'],
    [{ memsz: 2n ** 64n - 1n }, 'address-limit'],
    [{ vaddr: 4096n, memsz: 2n ** 64n - 4096n }, 'address-wrap'],
    [{ vaddr: 2n ** 40n + 1n }, 'alignment'],
    [{ offset: 2n ** 32n }, undefined],
  ])('with %o meets the check %s', (fields, check) => {
    expect(changed(fields).check).toBe(check);
  });

  it('gives its flags to its pages, and to the gap before them', async () => {
    const { pages } = changed({ vaddr: 0x2000n }).image;
    expect(pages.map(({ start, end, canExecute }) => [start, end, canExecute])).toEqual([
      [0, 0x3000, true],
      [0x3000, 0x5000, false],
    ]);
    const { exec } = await inspect({ file: shipped('sh', 'riscv') });
    expect(exec.areas.map(({ kind, permissions }) => `${kind} ${permissions}`)).toEqual(
      expect.arrayContaining(['text r-x', 'data r-x', 'bss rw-', 'guard undefined', 'stack rw-']),
    );
  });
});

it('keeps the pid, the parent and the descriptors', async () => {
  const source = program(`
    if (argc > 1) { printf(3, "%d", getpid()); exit(); }
    int ends[2];
    pipe(ends);
    int reader = dup(ends[0]), pid = fork();
    if (!pid) { close(3); dup(ends[1]); exec("/same", (char *[]){"same", "again", 0}); }
    char text[8] = {0};
    read(reader, text, 7);
    printf(1, "%d %d", atoi(text) == pid, wait() == pid);`);
  expect((await run({ file: folder({ 'same.c': source })('same.c') })).output).toBe('1 1');
});

describe('a #! script', () => {
  const echo = readFileSync(shipped('echo'));
  const load = (files: Record<string, string | Uint8Array>) =>
    exec({
      target: getTarget(),
      path: 'myprog',
      argv: ['ignored', 'arg1'],
      readFile: (path) => (path === '/interp' ? echo : files[path] && Buffer.from(files[path])),
    });

  it.each([
    ['#!/interp\nrest', ['/interp', 'myprog', 'arg1']],
    ['#!/interp', ['/interp', 'myprog', 'arg1']],
    ['#! \t/interp  -a -b \nrest', ['/interp', '-a -b', 'myprog', 'arg1']],
  ])('%j runs its interpreter', (myprog, argv) => {
    expect(load({ myprog })).toMatchObject({ loads: true, argv });
  });

  it('nests four deep, and no deeper', () => {
    const chain = { myprog: '#!/b', '/b': '#!/c', '/c': '#!/d', '/d': '#!/interp' };
    expect(load(chain).argv).toEqual(['/interp', '/d', '/c', '/b', 'myprog', 'arg1']);
    expect(load({ ...chain, '/d': '#!/e', '/e': '#!/interp' }).check).toBe('script-nesting');
    expect(load({ myprog: '#!myprog' }).check).toBe('script-nesting');
  });

  it.each([
    ['#!/interp\r\n', /CRLF.*\/interp\\r/],
    ['\ufeff#!/interp\n', /UTF-8 byte-order mark/],
    [utf16('#!/interp\n'), /UTF-16LE byte-order mark/],
    ['#!  \n', /names no interpreter/],
    [`#!/${'a'.repeat(300)}`, /longer than 255/],
    ['#!/none\n', /interpreter \/none is not in the image/],
  ])('%j is refused, with the cause', (myprog, reason) => {
    expect(load({ myprog }).reason).toMatch(reason);
  });

  it('runs under our sh, and explains CRLF at the console', async () => {
    const at = folder({ good: '#!/sh\n# a comment\necho one\necho two | wc\n', dos: '#!/sh\r\necho one\r\n' });
    const result = await boot({ add: [at('good'), at('dos')], commands: ['good', 'dos', 'sh dos'] });
    expect(result.output).toBe('one\n1 1 4 \nexec dos failed\none\n');
    expect(result.notices).toEqual([expect.stringMatching(/CRLF.*LF line endings/)]);
  });
});
