import { existsSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { cli, folder } from '../support/host.js';

describe.concurrent('a slip gets advice', () => {
  it.each([
    ['bot', 'Did you mean xv6 boot?'],
    ['help gardes', 'Did you mean xv6 grade?'],
    ['fs lss fs.img', 'Did you mean xv6 fs ls?'],
    ['ls fs.img', 'Did you mean xv6 fs ls?'],
    ['fs fs.img', 'one of: cat, check,'],
    ['frobnicate', 'Run xv6 help'],
    ['boot --rnu ls', 'Did you mean --run?'],
    ['fs ls fs.img --jsno', 'Did you mean --json?'],
    ['boot --target risc', 'Did you mean riscv?'],
    ['run ls.c -l', 'put -- before it: -- -l'],
  ])('xv6 %s', async (line, advice) => {
    expect(await cli(line.split(' '))).toMatchObject({
      exitCode: 2,
      stdout: '',
      stderr: expect.stringContaining(advice),
    });
  });
});

it.concurrent.each([
  ['help', '--help', 'COMMANDS'],
  ['help boot', 'boot --help', '--run'],
  ['help fs ls', 'fs ls -h', 'xv6 fs ls IMAGE'],
  ['-v', '--version', 'xv6/'],
])('xv6 %s is xv6 %s', async (line, same, text) => {
  const [{ stdout, exitCode }, other] = await Promise.all([cli(line.split(' ')), cli(same.split(' '))]);
  expect([exitCode, stdout]).toEqual([0, other.stdout]);
  expect(stdout).toContain(text);
});

describe('with no operand', () => {
  const riscv = folder({ Makefile: '', 'kernel/proc.c': '', 'user/ls.c': '' });
  const x86 = folder({ Makefile: '', 'proc.c': '' });

  it.each([
    [riscv(), /^xv6: this is the built-in kernel.* xv6 boot \.\n$/],
    [riscv('user'), / xv6 boot \.\.\n$/],
    [folder({ Makefile: '' })(), /^$/],
  ])('boot names the tree that it is in, if any (%#)', async (cwd, notice) => {
    const result = await cli(['boot', '--run', 'echo hi'], { cwd });
    expect(result).toMatchObject({ exitCode: 0, stdout: 'hi\n', stderr: expect.stringMatching(notice) });
  });

  it('build does too, and builds our userland', async () => {
    expect((await cli(['build'], { cwd: x86() })).stderr).toMatch(/ xv6 build \.\n$/);
    expect(existsSync(x86('_sh'))).toBe(true);
  });
});
