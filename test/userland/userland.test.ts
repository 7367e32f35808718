import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { boot, run, TARGET_NAMES } from '../../dist/index.js';
import { folder, programFor, savedForms, shipped } from '../support/host.js';

const outputOf = async (...commands: string[]) => (await boot({ commands })).output;

it.each(TARGET_NAMES)('selftest passes on %s, twice in one boot', async (target) => {
  const { output } = await boot({ target, commands: ['selftest', 'selftest'] });
  expect(output).not.toContain('FAILED');
  expect(output.match(/ALL TESTS PASSED/g)).toHaveLength(2);
});

describe('sh', () => {
  it.each([
    ['echo a b c | grep b | wc', '1 3 6 \n'],
    ['echo a long line > f; echo short > f; cat < f', 'short\n'],
    ['echo a >> f; echo b >>f;cat f', 'a\nb\n'],
    ['> f; wc f', '0 0 0 f\n'],
    ['(echo a; (echo b) | cat; echo c) > f; wc < f', '3 3 6 \n'],
    ['(sleep 5; echo late) & echo early; sleep 10; echo last', 'early\nlate\nlast\n'],
    [`echo 'a  | b' "c ' \\" d"e '' f\\ g`, `a  | b c ' " de  f g\n`],
    ['echo a#b # a comment; echo no', 'a#b\n'],
    ['mkdir d; cd d; echo in > f; (cd ..); cat f; cd; cat d/f', 'in\nin\n'],
    ['cd none', 'cannot cd none\n'],
    ['echo seen > /console', 'seen\n'],
    ['echo echo piped | sh', 'piped\n'],
    ['(echo a; exit; echo b)', 'a\n'],
    ['cat < none', 'sh: cannot open none\n'],
    ['nothing', 'exec nothing failed: not in the image\n'],
    [`echo${' a'.repeat(31)}`, 'sh: more than 31 arguments\n'],
    [`echo ${'a'.repeat(3000)} | wc`, '1 1 3001 \n'],
    [`echo ${'a'.repeat(5000)}`, 'sh: the line is longer than 4096 bytes\n'],
    [`${'('.repeat(12)}echo deep${')'.repeat(12)}`, 'deep\n'],
    [`echo long${' | cat'.repeat(30)}`, 'long\n'],
  ])('%s', async (command, expected) => {
    expect(await outputOf(command, 'echo next')).toBe(`${expected}next\n`);
  });

  it('runs nothing of a line with a syntax error', async () => {
    const lines = [
      '|',
      '| |',
      '"',
      '>',
      '; ;',
      '; (',
      ')',
      '; ()',
      '; (ls) x',
      '(ls)',
      `; ${'('.repeat(13)}`,
      ';a'.repeat(300),
    ];
    const output = await outputOf(...lines.map((line) => `echo ran ${line}`));
    expect(output.split('\n').slice(0, -1)).toEqual(lines.map(() => expect.stringMatching(/^sh: syntax error: /)));
  });

  it('survives any line', async () => {
    const line = fc.array(
      fc.constantFrom('echo', 'x', '|', '&', ';', '(', ')', '<', '>', '>>', '"', "'", '\\', '#', ' ', ' '),
      { size: 'large' },
    );
    const lines = fc.sample(line, 400).map((parts) => parts.slice(0, 1 + (parts.length % 12)).join(''));
    const { outcome, output, notices } = await boot({ commands: [...lines, 'sleep 1; echo alive'] });
    expect([outcome, notices.filter((notice) => notice.includes('killed'))]).toEqual(['finished', []]);
    expect(output).toMatch(/alive\n$/);
  });

  it.each(savedForms('echo é€😀 one\necho "two"\n'))('reads a script with %s like a clean one', async (_, saved) => {
    expect((await boot({ add: [folder({ s: saved })('s')], commands: ['sh s'] })).output).toBe('é€😀 one\ntwo\n');
  });
});

it('init starts sh again, and reaps orphans', async () => {
  expect(await outputOf('exit', ...Array(100).fill('echo -n > f &'), 'echo still')).toBe('init: starting sh\nstill\n');
});

it.each([
  [
    'mkdir d; echo hi > d/f; ln d/f g; ls d g',
    '.              1 16 48\n..             1 1 512\nf              2 17 3\ng              2 17 3\n',
  ],
  ['mkdir d; echo > d/f; rm d d/f d; ls d', 'rm: cannot remove d\nls: cannot open d\n'],
  ['mkdir a/b; ln none x; cat none', 'mkdir: cannot make a/b\nln: cannot link none as x\ncat: cannot open none\n'],
  ['(sleep 20; echo survived) & kill 4 x 99; sleep 30', 'kill: no process x\nkill: no process 99\n'],
  ['sleep; grep; echo', 'usage: sleep TICKS\nusage: grep PATTERN [FILE...]\n\n'],
])('tools: %s', async (command, expected) => {
  expect(await outputOf(command)).toBe(expected);
});

it("grep agrees with JavaScript's regular expressions", async () => {
  const atom = fc.tuple(fc.constantFrom('a', 'b', '.', '\\.', '[ab]', '[^a]', '[b-c]'), fc.constantFrom('', '', '*'));
  const pattern = fc
    .tuple(fc.constantFrom('', '^'), fc.array(atom, { maxLength: 4 }), fc.constantFrom('', '$'))
    .map((parts) => parts.flat(2).join(''));
  const lines = [...fc.sample(fc.stringMatching(/^[abc.]{0,6}$/), 40), 'a'.repeat(5000)];
  const patterns = fc.sample(pattern, 150);
  const { output } = await boot({
    add: [folder({ f: lines.join('\n') })('f')],
    commands: patterns.map((each) => `grep '${each}' f; echo =`),
  });
  const short = (line: string) => line.slice(0, 20);
  expect(output.split('=\n').slice(0, -1)).toEqual(
    patterns.map((each) => lines.map((line) => (new RegExp(each).test(short(line)) ? `${line}\n` : '')).join('')),
  );
});

describe('libc', () => {
  const printed = async (body: string, options = {}) =>
    (await run({ file: folder({ 'a.c': programFor(options.target, body) })('a.c'), ...options })).output;

  it('printf', async () => {
    const body =
      'printf(1, "%d %d %u %x %p %s %s %c %% %q %lld %llx 100%", 0, -2147483647 - 1, -1, 0xbeef, 16, "s", (char *)0, 65, -5000000000LL, 1ULL << 63);';
    expect(await printed(body)).toBe(
      '0 -2147483648 4294967295 BEEF 10 s (null) A % %q -5000000000 8000000000000000 100%',
    );
  });

  it.each(['x86', 'riscv'])('strings on %s', async (target) => {
    const body = `
      char a[32], b[] = "abcdefghij";
      memmove(b + 2, b, 7); printf(1, "%s ", b);
      memmove(b, b + 3, 6); printf(1, "%s ", b);
      memset(b + 1, 'x', 6);
      printf(1, "%s %s %d ", strcpy(a, b), strchr(b, 'j'), !strchr(b, 0));
      printf(1, "%d %d %s|", strcmp("a", "\\xff") < 0, atoi("42x"), gets(a, 4));
      printf(1, "%s", gets(a, 32));`;
    expect(await printed(body, { input: 'typed\nmore', target })).toBe(
      'ababcdefgj bcdefgefgj bxxxxxxfgj j 1 1 42 typ|ed\n',
    );
  });

  it('64-bit division', async () => {
    const wide = fc.oneof(fc.bigInt(-(2n ** 62n), 2n ** 62n), fc.bigInt(-99_999n, 99_999n));
    const pairs = fc.sample(fc.tuple(wide, wide.filter(Boolean)), 60);
    const body = `
      static volatile long long n[][2] = {${pairs.map(([a, b]) => `{${a}LL, ${b}LL}`)}};
      for (int i = 0; i < 60; i++) printf(1, "%lld %lld %llu\\n", n[i][0] / n[i][1], n[i][0] % n[i][1], (unsigned long long)n[i][0] / n[i][1]);`;
    expect(await printed(body)).toBe(
      pairs.map(([a, b]) => `${a / b} ${a % b} ${BigInt.asUintN(64, a) / BigInt.asUintN(64, b)}\n`).join(''),
    );
  });

  it.each(TARGET_NAMES)('malloc keeps blocks apart and reuses them, on %s', async (target) => {
    const body = `
      static uchar *blocks[64]; static uint sizes[64];
      uint seed = 1, damaged = 0; char *start = sbrk(0);
      for (int round = 0; round < 20000; round++) {
        int i = (seed = seed * 1664525 + 1013904223) >> 26;
        for (uint at = 0; at < sizes[i]; at++) damaged += blocks[i][at] != i;
        free(blocks[i]);
        sizes[i] = seed >> 8 & 1023;
        damaged += (unsigned long)memset(blocks[i] = malloc(sizes[i]), i, sizes[i]) % 8;
      }
      printf(1, "%d %d %d", damaged, sbrk(0) - start < 100000, !malloc(-1) && !malloc(1 << 30));`;
    expect(await printed(body, { target })).toBe('0 1 1');
  });
});

it('cat passes every byte through', async () => {
  const input = Buffer.from(Array.from({ length: 300_000 }, (_, i) => (i * 7) % 256));
  const chunks = [];
  await run({ file: shipped('cat'), input, onOutput: (bytes) => void chunks.push(bytes) });
  expect(Buffer.concat(chunks).equals(input)).toBe(true);
});
