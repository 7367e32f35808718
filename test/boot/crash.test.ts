import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { boot, fsCheck, sweepCrashes } from '../../dist/index.js';
import { blank, saved, stagedChange, write } from '../fs/sample.js';
import { cli, folder } from '../support/host.js';
import { open, treeOf } from '../support/image.js';
import { tinyKernel } from './tiny-kernel.js';

const kernel = await tinyKernel();
const firstLine = (image: string) => readFileSync(image).toString('latin1', 0, 512).split('\0')[0];

describe('--crash-after-writes', () => {
  const commands = ['store one', 'echo stored', 'store two', 'echo too late', 'store three'];

  it.each([
    [0, '', ''],
    [1, 'one\n', ''],
    [2, 'two\n', 'stored\n'],
  ])('%i keeps just so many writes, and nothing runs after them', async (crashAfterWrites, line, output) => {
    const image = saved(blank());
    const result = await boot({ kernel, image, commands, crashAfterWrites, save: true });
    expect(result).toMatchObject({ outcome: 'power-cut', diskWrites: crashAfterWrites, output });
    expect(firstLine(image)).toBe(line);
  });

  it('says how many writes a run made, if it ends first', async () => {
    const result = await boot({ kernel, image: saved(blank()), commands, crashAfterWrites: 4 });
    expect(result).toMatchObject({ outcome: 'finished', diskWrites: 3 });
    expect(result.notices).toEqual(['the power was not cut: the run made only 3 disk writes.']);
  });

  it('exits 0, and saves what was added in place of what that hid', async () => {
    const fs = blank('riscv', 'big-file');
    write(fs, 'note', 'old'.repeat(9000));
    const [image, note] = [saved(fs), folder({ note: 'new'.repeat(100_000) })('note')];
    const flags = ['--kernel', kernel, '--add', note, '--run', 'store one', '--crash-after-writes', '1', '--save'];
    const { exitCode, stderr } = await cli(['boot', image, ...flags]);
    expect([exitCode, stderr]).toEqual([0, 'xv6: the power was cut after 1 disk write.\n']);
    expect([treeOf(open(image)), (await fsCheck({ image })).problems]).toEqual([{ note: 'new'.repeat(100_000) }, []]);
  });

  it.each([
    [{ crashAfterWrites: 1 }, 'is for a real kernel'],
    [{ crashAfterWrites: 1, kernel, engine: 'qemu' }, 'needs the built-in machine'],
    [{ crashAfterWrites: 0.5, kernel }, 'cannot be 0.5'],
  ])('is refused where it cannot work (%#)', (options, message) => expect(boot(options)).rejects.toThrow(message));
});

describe('a sweep', () => {
  const { before, throughLog, pastLog } = stagedChange();
  const image = saved(before);
  const logged = { kernel, image, commands: throughLog, after: ['recover'] };
  const bypassed = { kernel, image, commands: pastLog };

  it('passes a change that goes through the log, and leaves the image alone', async () => {
    const report = await sweepCrashes(logged);
    expect(report).toEqual({ points: 6, failures: [], run: expect.objectContaining({ diskWrites: 6 }) });
    expect(readFileSync(image).equals(before.disk.bytes)).toBe(true);
  });

  it('catches one that bypasses it, at a point that a boot repeats', async () => {
    const { failures, reason } = await sweepCrashes(bypassed);
    expect(failures).toMatchObject([{ afterWrites: 1, problems: [{ code: 'lost-inode', inode: 2 }] }]);
    expect(reason).toMatch(/^after a crash at disk write 1 of 2, the disk has 1 problem: lost-inode/);
    const copy = saved(before);
    await boot({ ...bypassed, image: copy, crashAfterWrites: 1, save: true });
    expect((await fsCheck({ image: copy })).problems).toEqual(failures[0].problems);
  });

  it.each([
    [{ after: [] }, 'write 3 of 6, the kernel leaves a committed transaction in the log'],
    [{ after: ['panic oops'] }, 'write 1 of 6, the reboot ends in "panic": oops'],
    [{ after: ['echo lost'], judge: (output) => `it printed ${output}` }, 'write 1 of 6, it printed lost'],
    [{ commands: ['copy 500 1'], after: [] }, 'write 1 of 1, the disk is not an xv6 file system image'],
    [{ commands: ['panic early'] }, 'without a crash, the run ends in "panic": early'],
    [{ maxWrites: 5 }, 'more than 5 disk writes'],
  ])('says why it fails (%#)', async (options, reason) => {
    expect((await sweepCrashes({ ...logged, maxFailures: 1, ...options })).reason).toContain(reason);
  });
});
