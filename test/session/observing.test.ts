import { describe, expect, it } from 'vitest';
import { boot, run, TARGET_NAMES } from '../../dist/index.js';
import { folder, programFor, riscvProgram } from '../support/host.js';

describe('onSyscall', () => {
  it.each(TARGET_NAMES)('tells of each call as it returns, and changes nothing, on %s', async (target) => {
    const file = folder({ 'p.c': programFor(target, 'if (fork()) { wait(); close(9); }') })('p.c');
    const calls = [];
    const observed = await run({ file, target, onSyscall: (call) => calls.push(call) });
    expect(calls.map(({ pid, program, name, result }) => `${pid} ${program} ${name} ${result}`)).toEqual([
      '2 p fork 3',
      '3 p exit 0',
      '2 p wait 3',
      '2 p close -1',
      '2 p exit 0',
    ]);
    expect(calls[3].args[0]).toBe(9);
    expect(observed).toEqual(await run({ file, target }));
  });
});

describe('inputForPrograms', () => {
  const shell = 'char line[9]; while (printf("$ "), gets(line, 9)[0]) printf("<%s", line);';
  const add = [folder({ 'mysh.c': riscvProgram(shell) })('mysh.c')];
  const outputOf = async (commands, input) => (await boot({ add, commands, input, inputForPrograms: true })).output;

  it('keeps unread input from the shell', async () => expect(await outputOf(['echo a'], 'echo b\n')).toBe('a\n'));

  it("takes a program's own prompt for output", async () =>
    expect(await outputOf(['mysh', 'echo end'], 'one\n')).toBe('$ <one\n$ end\n'));
});
