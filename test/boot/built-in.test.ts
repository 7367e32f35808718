import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { execa } from 'execa';
import { describe, expect, it } from 'vitest';
import { boot, mkfs, run } from '../../dist/index.js';
import { cli, folder, inProject, program, savedForms, shipped, XV6 } from '../support/host.js';
import { open, treeOf } from '../support/image.js';

async function imageWith(files: Record<string, string | Uint8Array> = {}, options = {}) {
  const at = folder(files);
  await mkfs({ image: at('fs.img'), inputs: Object.keys(files).map(at), userland: true, ...options });
  return at('fs.img');
}

describe('typed input', () => {
  it.each([
    ['goes to the shell', [], 'echo a\necho b', 'a\nb\n'],
    ['follows the commands', ['echo a'], 'echo b\n', 'a\nb\n'],
    ['goes to a command that reads', ['wc', 'echo after'], 'one two\nthree', '1 3 13 \nafter\n'],
    ['ends for a command that reads', ['cat', 'cat', 'echo after'], '', 'after\n'],
    ['can end a program with Ctrl-D', [], 'cat\ndata\n\x04echo after\n', 'data\nafter\n'],
    ['is edited', [], 'wrong\x15echo hx\x7fiy\b\n', 'hi\n'],
    ['may be several lines in one command', ['echo a\necho b\n'], '', 'a\nb\n'],
    ['keeps output that looks like a prompt', ['echo $ $', 'cat'], '$ \n', '$ $\n$ \n'],
    ['waits a little for the background', ['(sleep 20; echo late) &', 'sleep 100000 &'], '', 'late\n'],
  ])('%s', async (_, commands, input, output) => {
    expect(await boot({ commands, input })).toMatchObject({ outcome: 'finished', output });
  });

  it('loses nothing, at any length', async () => {
    const input = `${'x'.repeat(200_000)}\n${'a line\n'.repeat(50_000)}`;
    expect((await boot({ commands: ['cat'], input })).output).toBe(input);
    const numbers = Array.from({ length: 1000 }, (_, i) => `${i}\n`);
    expect((await boot({ input: numbers.map((line) => `echo ${line}`).join('') })).output).toBe(numbers.join(''));
  });

  it.each(savedForms('echo é\nwc\na b\n'))('with %s reads like clean text, even a byte at a time', async (_, saved) => {
    async function* dribble() {
      for (const byte of saved) yield Uint8Array.of(byte);
    }
    const clean = await boot({ input: 'echo é\nwc\na b\n' });
    expect(clean.output).toBe('é\n1 2 4 \n');
    expect(await boot({ input: dribble() })).toEqual(clean);
  });

  it('reaches a shell with another prompt', async () => {
    const shell = program('char line[20]; for (;;) { printf(2, "mine> "); printf(1, "got %s", gets(line, 20)); }');
    expect((await boot({ add: [folder({ 'sh.c': shell })('sh.c')], commands: ['a', 'b'] })).output).toBe(
      'got a\ngot b\n',
    );
  });
});

describe('the image', () => {
  it('stays untouched, so two boots can share it', async () => {
    const image = await imageWith();
    const before = readFileSync(image);
    const results = await Promise.all(
      ['a', 'b'].map((text) => boot({ image, commands: [`echo ${text} >> f`, 'sleep 1; cat f'] })),
    );
    expect(results.map(({ output }) => output)).toEqual(['a\n', 'b\n']);
    expect(readFileSync(image).equals(before)).toBe(true);
  });

  it('is saved without what was added, and without files that have no name', async () => {
    const image = await imageWith({ kept: 'original', gone: 'x'.repeat(9000) }, { target: 'x86-2009' });
    const free = open(image).disk.countFree();
    const at = folder({ kept: 'added\n', 'd/f': 'deep\n', taken: '' });
    const commands = ['cat kept d/f > new', 'echo mine > taken', 'sleep 999 < gone &', 'sleep 1; rm gone'];
    await boot({ image, save: true, add: ['kept', 'd', 'taken'].map(at), commands });
    const tree = treeOf(open(image));
    expect([tree.kept, tree.new, tree.taken, tree.d, tree.gone]).toEqual([
      'original',
      'added\ndeep\n',
      'mine\n',
      undefined,
      undefined,
    ]);
    expect(open(image).disk.countFree()).toBe(free + 19 - 2);
    expect(await boot({ image, commands: ['cat new'] })).toMatchObject({ target: 'x86-2009', output: 'added\ndeep\n' });
  });

  it('may have a root directory with a hole', async () => {
    const image = await imageWith(Object.fromEntries(Array.from({ length: 17 }, (_, i) => [`f${i}`, ''])));
    expect((await boot({ image, commands: ['echo hi > new', 'ls | wc'] })).output).toMatch(/^34 /);
  });

  it('without init is a panic that says what to do', async () => {
    const image = await imageWith({ a: '' }, { userland: false });
    expect(await boot({ image })).toMatchObject({
      outcome: 'panic',
      reason: expect.stringMatching(/\/init is not in the image.*--userland/),
    });
  });

  it('that is damaged is a panic, and is not saved', async () => {
    const image = await imageWith({ f: 'data' });
    const fs = open(image);
    fs.find('f').size = 1e6;
    writeFileSync(image, fs.disk.bytes);
    expect(await boot({ image, save: true, commands: ['cat f'] })).toMatchObject({
      outcome: 'panic',
      reason: expect.stringContaining('damaged'),
    });
    expect(readFileSync(image).equals(fs.disk.bytes)).toBe(true);
  });

  it('with no room refuses an addition', async () => {
    const add = [folder({ big: Buffer.alloc(70_000) })('big')];
    await expect(boot({ image: await imageWith({}, { size: 300 }), add })).rejects.toThrow(
      /big does not fit: the image has \d+ blocks/,
    );
  });
});

describe('run', () => {
  it('passes arguments as they are', async () => {
    const args = ['a  b', '', '|;$(x) "', 'é'];
    expect((await run({ file: shipped('echo'), args })).output).toBe(`${args.join(' ')}\n`);
  });

  it.each(['cat.c', 'console.c', 'a_name_that_is_far_too_long.c'])('takes a program called %s', async (name) => {
    const file = folder({ [name]: program('printf(1, "%s", argv[0]);') })(name);
    expect((await run({ file })).output).toBe(name.slice(0, -2));
  });

  it('runs a script, with files that were added', async () => {
    const at = folder({ job: '#!/sh\nwc data\n', data: 'a b\n' });
    expect((await run({ file: at('job'), add: [at('data')] })).output).toBe('1 2 4 data\n');
  });
});

describe('the commands', () => {
  it('boot prints only what the commands print', async () => {
    expect(await cli(['boot', '--run', 'echo hi', await imageWith(), '--run', 'wc'], { input: 'a b\n' })).toMatchObject(
      {
        exitCode: 0,
        stdout: 'hi\n1 2 4 \n',
        stderr: '',
      },
    );
  });

  it('run compiles the example', async () => {
    expect(await cli(['run', inProject('examples/hello.c'), '--', '--you'])).toMatchObject({
      exitCode: 0,
      stdout: 'hello, --you\n',
      stderr: '',
    });
  });

  it('--json gives the result', async () => {
    const { stdout } = await cli(['run', shipped('wc'), '--json'], { input: 'a\r\n' });
    expect(JSON.parse(stdout)).toMatchObject({ outcome: 'finished', output: '1 1 3 \n', target: 'x86' });
  });

  it.each([
    [['boot', '--run', 'sleep 500', '--timeout', '1'], 1, /timed out after 1 s/],
    [['run', 'text'], 1, /exec refused text/],
    [['run', 'crash.c'], 1, /killed in main/],
    [['boot', 'none.img'], 2, /no such file/],
    [['boot', 'text'], 2, /not an xv6 file system image/],
    [['boot', 'cut.img'], 2, /truncated/],
    [['boot', shipped('cat')], 2, /xv6 run/],
    [['boot', '--save'], 2, /needs an image/],
    [['boot', '--timeout', '0'], 2, /above 0/],
    [['boot', '--target', 'vax'], 2, /x86-2009/],
    [['run', '.'], 2, /is a folder/],
    [['run'], 2, /required/],
    [['fly'], 2, /not found/],
  ])('%j exits %i with a message', async (args, exitCode, message) => {
    const at = folder({
      text: 'hello',
      'crash.c': program('*(volatile int *)-4 = 1;'),
      'cut.img': readFileSync(await imageWith()).subarray(0, 9999),
    });
    const result = await cli(args, { cwd: at() });
    expect(result).toMatchObject({ exitCode, stderr: expect.stringMatching(message) });
    expect(result.stderr).not.toMatch(/^\s+at /m);
  });

  it('neither waits for a stdin that is never closed', async () => {
    expect(await cli(['boot', '--run', 'echo hi'], { input: undefined })).toMatchObject({
      exitCode: 0,
      stdout: 'hi\n',
      stderr: expect.stringContaining('silent'),
    });
    expect(await cli(['run', shipped('echo')], { input: undefined })).toMatchObject({
      exitCode: 0,
      stdout: '\n',
      stderr: '',
    });
  });

  it('a command that reads waits for a slow stdin', async () => {
    const child = cli(['boot', '--run', 'cat'], { input: undefined });
    await delay(2500);
    child.stdin.end('slow\n');
    expect(await child).toMatchObject({ stdout: 'slow\n', stderr: '' });
  });

  it('stop quietly when stdout is closed', async () => {
    const child = cli(
      ['run', folder({ 'yes.c': program('for (;;) printf(1, "y\\n");') })('yes.c'), '--timeout', '9999'],
      { buffer: { stdout: false } },
    );
    child.stdout.once('data', () => child.stdout.destroy());
    expect(await child).toMatchObject({ exitCode: 0, stderr: '' });
  });

  it('a notice starts a line of its own in a log that has the output too', async () => {
    const at = folder({ 'a.c': program('printf(1, "half"); for (;;);') });
    const args = [process.execPath, XV6, 'run', at('a.c'), '--timeout', '0.01'];
    const merged = await execa('sh', ['-c', '"$@" 2>&1', 'sh', ...args], { reject: false, input: '' });
    expect(merged.stdout).toMatch(/^half\nxv6: timed out/);
    expect(await cli(args.slice(2))).toMatchObject({ stdout: 'half', stderr: expect.stringMatching(/^xv6: /) });
  });

  it('a signal still saves', async () => {
    const image = await imageWith();
    const child = cli(['boot', image, '--save'], { input: undefined, forceKillAfterDelay: false });
    child.stdin.write('echo kept > f; echo done\n');
    child.stdout.once('data', () => child.kill('SIGTERM'));
    expect([(await child).exitCode, treeOf(open(image)).f]).toEqual([143, 'kept\n']);
  });
});
