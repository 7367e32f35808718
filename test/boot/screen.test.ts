import { existsSync, readFileSync } from 'node:fs';
import { decode } from 'fast-png';
import { describe, expect, it } from 'vitest';
import { frameOf } from '../../dist/cli/screen-frame.js';
import { TerminalInput } from '../../dist/cli/terminal-input.js';
import { boot, formatReport, test } from '../../dist/index.js';
import { keysOfChord, pressing, typing } from '../../dist/session/keystrokes.js';
import { bootSector, buildGuest } from '../emulator/cpu/x86/pc.js';
import { assignment, standInToolchain, verdictsOf } from '../grader/support.js';
import { cli, folder, has, program } from '../support/host.js';
import { tinyKernel } from './tiny-kernel.js';

const kernel = buildGuest('console-lab');
const withSteps = (steps, more = {}) => boot({ kernel, memory: 4, screen: true, steps, ...more });

describe('steps', () => {
  it('type, press, move and click, and give the same run each time', async () => {
    const steps = [
      { type: 'Hi\n' },
      { press: ['ctrl-c', 'left'] },
      { move: [200, 40] },
      { move: [-176, -8] },
      { click: 'right' },
    ];
    const result = await withSteps(steps);
    expect(result).toMatchObject({ outcome: 'finished', output: '2a 23 a3 aa 17 97 1c 9c 1d 2e ae 9d e0 4b e0 cb ' });
    expect(result.screen.text.lines.slice(0, 4)).toEqual(['lab ready', 'Hi', 'cright 3,2', '']);
    expect(result.screen.text.cursor).toEqual({ row: 3, column: 0 });
    expect(await withSteps(steps)).toMatchObject({
      instructions: result.instructions,
      guestSeconds: result.guestSeconds,
    });
  });

  it.each([
    [{ screen: ['ready', 'lab\nab', { text: 'lab', row: 0, column: 0, foreground: 'yellow', background: 'blue' }] }],
    [{ screen: 'ready  ', notOnScreen: { text: 'ready', row: 1 }, cursor: [1, 2] }],
    [{ screen: 'ab\nab' }, 'the screen does not show "ab\\nab"'],
    [{ screen: { text: 'ab', row: 1, foreground: 'red' } }, 'the screen does not show "ab" at row 1 in red'],
    [{ notOnScreen: 'ready' }, 'the screen shows "ready", and should not'],
    [{ cursor: [0, 0] }, 'the cursor is at row 1, column 2, and should be at row 0, column 0'],
  ])('check %j', async (check, problem?: string) => {
    const { outcome, reason } = await withSteps([{ type: 'ab' }, check], { timeout: 1.5 });
    expect([outcome, reason]).toEqual(problem ? ['failed', `step 2: ${problem}`] : ['finished', undefined]);
  });

  it('say that a guest does not read its keyboard', async () => {
    const { notices } = await withSteps([{ type: 'a' }], { kernel: bootSector('cli; hlt') });
    expect(notices).toEqual([expect.stringContaining('did not read 2 events')]);
  });

  it('follow the commands, and type on the serial line of a machine that has no keyboard', async () => {
    const tiny = { kernel: await tinyKernel(), memory: 8 };
    const { output } = await withSteps([{ type: 'echo two\n' }], { ...tiny, commands: ['echo one'] });
    expect(output).toMatch(/^one\necho two\ntwo\n/);
    await expect(withSteps([{ click: 'left' }], tiny)).rejects.toThrow('only a PC has a keyboard');
  });
});

describe('the command line', () => {
  it.each([
    ['a timeout', [{ wait: 5 }], 'timeout', 720],
    ['a panic', [{ press: 'f2' }], 'panic', 720],
    ['a change of mode', [{ press: 'f1' }], 'finished', 640],
  ])('saves a screenshot after %s', async (_, steps, outcome, width) => {
    const screenshot = folder()('a.png');
    const result = await withSteps(steps, { screenshot, timeout: 2 });
    const png = decode(readFileSync(screenshot));
    expect([result.outcome, png.width, png.height]).toEqual([outcome, width, 400]);
    expect(Buffer.from(png.data).equals(result.screen.pixels)).toBe(true);
  });

  it('prints the last screen of a scripted run', async () => {
    const hello = bootSector(
      'mov $0xe68, %ax; int $0x10; inc %ax; int $0x10; mov $0xf4, %dx; mov $0, %al; out %al, %dx',
    );
    expect(await cli(['boot', '--kernel', hello, '--screen'], { input: '' })).toMatchObject({
      exitCode: 0,
      stdout: 'hi\n',
    });
    const { stdout } = await cli(['boot', '--kernel', hello, '--screen', '--json'], { input: '' });
    expect(JSON.parse(stdout).screen).toEqual({
      ...{ mode: 'text', width: 720, height: 400 },
      text: { columns: 80, lines: ['hi', ...Array(24).fill('')], cursor: { row: 0, column: 2 } },
    });
  });

  it('refuses what cannot work, before it runs', async () => {
    const at = folder();
    await expect(boot({ screen: true })).rejects.toThrow('--screen is for a real kernel');
    await expect(boot({ kernel, engine: 'qemu', screenshot: at('a.png') })).rejects.toThrow(
      'needs the built-in machine',
    );
    await expect(boot({ kernel, screenshot: at('fs.img') })).rejects.toThrow('must end in .png');
    await expect(boot({ kernel, screenshot: at('no/a.png') })).rejects.toThrow('folder does not exist');
    expect(existsSync(at('a.png'))).toBe(false);
  });
});

describe('the terminal', () => {
  const chord = (name: string) => pressing(keysOfChord(name));
  it.each([
    ['aZ?\r\t\x7f', typing('aZ?\n\t\b')],
    ['\x03\x1c\0', ['ctrl-c', 'ctrl-\\', 'ctrl-@'].flatMap(chord)],
    ['\x1b[A\x1bOD\x1b[1;5C\x1b[3~\x1b[Z', ['up', 'left', 'ctrl-right', 'delete', 'shift-tab'].flatMap(chord)],
    ['\x1bOP\x1b[[B\x1b[24;2~\x1b[200~\xc3\xa9', ['f1', 'f2', 'shift-f12'].flatMap(chord)],
    ['\x1bx\x1b\x1b', ['alt-x', 'esc', 'esc'].flatMap(chord)],
    [
      '\x1b[<35;5;5M\x1b[<2;4;7M\x1b[<65;4;7M',
      [
        { kind: 'move', x: -8, y: 32 },
        { kind: 'button', button: 'right', isDown: true },
        { kind: 'wheel', y: 1 },
      ],
    ],
  ])('decodes %j, however it is split', (text, events) => {
    for (const pieces of [[text], [...text]]) {
      const input = new TerminalInput();
      expect([...pieces.flatMap((piece) => input.push(piece)), ...input.flush()]).toEqual(events);
    }
  });

  it('gets colours, and the rows around the cursor if it is small', async () => {
    const { screen } = await withSteps([{ type: 'a\nb' }]);
    const frame = (rows: number, colorDepth: number) => frameOf(screen, [], '', { columns: 80, rows, colorDepth });
    expect(frame(26, 4).rows[0]).toContain('\x1b[93;44mlab ready\x1b[37;40m ');
    expect(frame(26, 24).rows[0]).toContain('\x1b[38;2;255;255;87;48;2;0;0;168mlab');
    expect(frame(3, 1)).toEqual({ rows: ['a', 'b', expect.stringContaining('80x26')], cursor: { row: 1, column: 1 } });
  });
});

describe('an assignment', () => {
  it.skipIf(!has('make'))('grades a kernel that has no shell, and keeps hidden tests hidden', async () => {
    const Makefile = 'kernel: bootasm.S\n\tcp elf $@\nqemu: kernel\n\tqemu-system-i386 -kernel kernel -m 4\n';
    const tree = { Makefile, 'bootasm.S': '', elf: readFileSync(kernel) };
    const at = folder({
      ...tree,
      'xv6.json': assignment({
        start: { screen: 'lab ready' },
        clears: { steps: [{ type: 'abc' }, { screen: 'abc' }, { press: 'up' }], notOnScreen: 'abc', match: 'e0 48' },
        wrong: { steps: [{ click: 'left' }, { screen: 'right' }] },
        graphics: { steps: [{ press: 'f1' }], notOnScreen: 'lab' },
        hidden: { steps: [{ type: 'secret' }], screen: 'answer', visibility: 'hidden' },
      }),
    });
    const report = await test({ dir: at(), toolchain: standInToolchain() });
    const failed = 'wrong-output';
    expect(verdictsOf(report)).toEqual({
      start: 'passed',
      clears: 'passed',
      wrong: failed,
      graphics: failed,
      hidden: failed,
    });
    expect(report.tests[2]).toMatchObject({
      reason: 'step 2: the screen does not show "right"',
      notices: ['the screen, with the cursor at row 2, column 0:\n 0|lab ready\n 1|left 0,0'],
    });
    expect(report.tests[3].reason).toBe('the screen is in a graphics mode, of 640 by 400 pixels, and so shows no text');
    expect(formatReport(report)).toContain(' 1|left 0,0');
    expect(formatReport(report)).not.toMatch(/secret|answer/);
  });

  it.each([
    [{ match: 'a' }, '"run" is missing'],
    [{ steps: [{ press: 'hyper-x' }] }, 'there is no key "hyper-x"'],
    [{ steps: [{ type: 'é' }] }, 'no key types "é"'],
    [{ steps: [{ type: 'a', wait: 1 }] }, 'more than one thing'],
    [{ steps: [{ move: [1] }] }, '"move" must be a list of 2 numbers'],
    [{ steps: [{ type: 'a' }], stdin: 'b' }, '"stdin" needs'],
    [{ screen: 'a\tb' }, 'cannot show "\\t"'],
    [{ screen: { text: 'a', foreground: 'pink' } }, '"foreground" must be black or blue'],
    [{ screen: [{ text: 'a', line: 1 }] }, 'there is no key "line"'],
    [{ run: 'a', screen: 'b' }, 'the built-in kernel has no screen'],
  ])('refuses %j', async (entry, message) => {
    const dir = folder({ 'a.c': program(''), 'xv6.json': assignment({ a: entry }) })();
    await expect(test({ dir })).rejects.toThrow(message);
  });
});
