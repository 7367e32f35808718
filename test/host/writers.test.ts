// A command that succeeds has lost nothing, whatever else writes the image.
import { once } from 'node:events';
import fs, { chmodSync, cpSync, existsSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { renameSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { execa } from 'execa';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { fileError } from '../../dist/host/file-errors.js';
import { readInput } from '../../dist/host/files.js';
import { boot, fsCheck, fsExport, fsGet, fsMkdir, fsPut, fsRemove, mkfs } from '../../dist/index.js';
import { tinyKernel } from '../boot/tiny-kernel.js';
import { cli, folder, has, inProject, XV6 } from '../support/host.js';
import { open, treeOf } from '../support/image.js';
import { blank, pattern, sample, saved, write } from '../fs/sample.js';

const [isLinux, hasBubblewrap] = [process.platform === 'linux', has('bwrap')];
const kernel = await tinyKernel();
const filesIn = (at) => readdirSync(at()).sort();

/** Starts `boot --save`, and waits until the guest has run a command. `end` lets it finish. */
async function running(options, command) {
  const input = new PassThrough();
  let isUp;
  const up = new Promise((resolve) => (isUp = resolve));
  const result = boot({ ...options, save: true, input, onOutput: isUp });
  input.write(`${command}\necho up\n`);
  await Promise.race([up, result]);
  return { end: () => (input.end(), result) };
}

/** Starts a process that stops in the middle of writing the file. */
async function stuckWriter(path, writer, wrapper = []) {
  const code = `const { replaceFile } = await import(${JSON.stringify(pathToFileURL(inProject('dist/host/files.js')))});
    await replaceFile(process.argv[1], () => new Promise(() => { console.log(); setInterval(() => {}, 1000); }), undefined, '${writer}');`;
  const [program, ...args] = [...wrapper, process.execPath, '--input-type=module', '-e', code, path];
  const child = execa(program, args, { reject: false });
  const kill = () => (child.kill('SIGKILL'), child);
  onTestFinished(kill);
  await once(child.stdout, 'data');
  return { kill };
}

describe('short writers take turns', () => {
  it('in four processes', async () => {
    const at = folder({ a: 'A', b: 'B', c: 'C', d: 'D' });
    const image = saved(blank(), at('fs.img'));
    const results = await Promise.all([...'abcd'].map((name) => cli(['fs', 'put', image, at(name)])));
    expect(results.map(({ exitCode }) => exitCode)).toEqual([0, 0, 0, 0]);
    expect(treeOf(open(image))).toEqual({ a: 'A', b: 'B', c: 'C', d: 'D' });
    expect(filesIn(at)).toEqual([...'abcd', 'fs.img']);
  });

  it('in any mix, by any spelling of the path', async () => {
    const step = fc.record({
      kind: fc.constantFrom('put', 'mkdir', 'rm', 'repair'),
      path: fc.constantFrom('real/fs.img', 'link.img', 'linked/fs.img', 'linked/../real/./fs.img'),
      delay: fc.nat(8),
    });
    const check = async (steps) => {
      const [at, disk, expected] = [folder({ 'real/data': 'new' }), blank(), {}];
      steps.forEach(({ kind }, i) => kind === 'rm' && write(disk, `f${i}`, 'old'));
      saved(disk, at('real/fs.img'));
      symlinkSync('real/fs.img', at('link.img'));
      symlinkSync('real', at('linked'));
      const run = async ({ kind, path, delay }, i) => {
        const [image, name] = [`${at()}/${path}`, `f${i}`];
        await sleep(delay);
        if (kind === 'put')
          await fsPut({ image, source: at('real/data'), path: name }).then(() => (expected[name] = 'new'));
        if (kind === 'mkdir') await fsMkdir({ image, paths: [name] }).then(() => (expected[name] = '/'));
        if (kind === 'rm') await fsRemove({ image, paths: [name] });
        if (kind === 'repair') expect((await fsCheck({ image, repair: true })).problems).toEqual([]);
      };
      await Promise.all(steps.map(run));
      expect(treeOf(open(at('real/fs.img')))).toEqual(expected);
      expect(readdirSync(at('real')).sort()).toEqual(['data', 'fs.img']);
    };
    await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 2, maxLength: 8 }), check), { numRuns: 12 });
  });
});

describe.each([
  ['the built-in kernel', {}, 'echo mine > note'],
  ['a real kernel', { kernel }, 'store mine'],
  ...(has('qemu-system-riscv64') ? [['QEMU', { kernel, engine: 'qemu' }, 'store mine']] : []),
])('boot --save on %s', (_, options, command) => {
  async function start(size = 2000) {
    const at = folder();
    const { image } = await mkfs({ image: at('fs.img'), target: 'riscv', size });
    return { at, image, machine: await running({ ...options, image }, command) };
  }
  const guestWrote = (image) =>
    options.kernel ? readFileSync(image).toString('latin1', 0, 4) : treeOf(open(image)).note;

  it('refuses every other writer by name, but no reader', async () => {
    const { at, image, machine } = await start();
    const other = saved(sample());
    const writers = [
      fsMkdir({ image, paths: ['d'] }),
      fsCheck({ image, repair: true }),
      mkfs({ image }),
      boot({ ...options, image, save: true }),
      fsGet({ image: other, path: 'small', to: image }),
      fsExport({ image: other, to: image }),
    ];
    for (const { reason } of await Promise.allSettled(writers))
      expect(reason.message).toContain(`is locked: xv6 boot --save (process ${process.pid})`);
    expect((await boot({ image, commands: ['echo free'] })).output).toBe('free\n');
    await machine.end();
    expect(guestWrote(image)).toMatch(/^mine/);
    expect(filesIn(at)).toEqual(['fs.img']);
  });

  it.each(['overwritten', 'replaced'])('keeps both disks if a large image was %s', async (how) => {
    const { at, image, machine } = await start(17_000);
    writeFileSync(at('fs.guest-1.img'), 'earlier');
    writeFileSync(how === 'replaced' ? at('new') : image, 'theirs');
    if (how === 'replaced') renameSync(at('new'), image);
    await expect(machine.end()).rejects.toThrow(/changed by another program.*kept as .*fs.guest-2.img/);
    expect([image, at('fs.guest-1.img')].map((path) => readFileSync(path, 'utf8'))).toEqual(['theirs', 'earlier']);
    expect(guestWrote(at('fs.guest-2.img'))).toMatch(/^mine/);
    expect((await fsCheck({ image: at('fs.guest-2.img') })).problems).toEqual([]);
  });
});

describe('a lock', () => {
  it('that SIGKILL left is removed with its temporary file, and a live one is not', async () => {
    const at = folder({ '.fs.img.99999999.0.tmp': '', [`.fs.img.${process.pid}.0.tmp`]: '' });
    const image = saved(blank(), at('fs.img'));
    const writer = await stuckWriter(image, 'boot');
    await expect(fsMkdir({ image, paths: ['d'] })).rejects.toThrow('is locked');
    expect(filesIn(at)).toHaveLength(5);
    await writer.kill();
    await fsMkdir({ image, paths: ['d'] });
    expect(filesIn(at)).toEqual([`.fs.img.${process.pid}.0.tmp`, 'fs.img']);
  });

  it('is not packed with its folder, nor valid in an old copy of it', async () => {
    const [at, copy] = [folder({ 'Cargo.lock': '' }), folder()];
    await stuckWriter(at('out'), 'boot');
    const { image } = await mkfs({ image: copy('packed.img'), inputs: [`${at()}/.`] });
    expect(treeOf(open(image))).toEqual({ 'Cargo.lock': '' });
    cpSync(at(), copy(), { recursive: true });
    utimesSync(copy(`.out.lock/${readdirSync(copy('.out.lock'))[0]}`), 1, 1);
    await mkfs({ image: copy('out') });
    expect(filesIn(copy)).toEqual(['Cargo.lock', 'out', 'packed.img']);
  });

  it.runIf(hasBubblewrap)('holds against another container, and ends there too', async () => {
    const at = folder();
    const image = saved(blank(), at('fs.img'));
    const container = 'bwrap --dev-bind / / --unshare-pid --unshare-net --proc /proc --die-with-parent'.split(' ');
    const writer = await stuckWriter(image, 'qemu', container);
    await expect(fsMkdir({ image, paths: ['d'] })).rejects.toThrow(/locked: xv6-qemu \(process \d+ on /);
    await writer.kill();
    await fsMkdir({ image, paths: ['d'] });
    expect(filesIn(at)).toEqual(['fs.img']);
  });
});

describe('a write', () => {
  it('leaves a write-protected image alone', async () => {
    const { image } = await mkfs({ image: folder()('fs.img') });
    chmodSync(image, 0o444);
    const { ino } = statSync(image);
    for (const command of [
      () => fsMkdir({ image, paths: ['d'] }),
      () => mkfs({ image }),
      () => boot({ image, save: true }),
    ])
      await expect(command()).rejects.toThrow('is write-protected');
    expect(await fsCheck({ image, repair: true })).toMatchObject({ problems: [] });
    expect(statSync(image).ino).toBe(ino);
  });

  it('that boot --save declines is a failure, and says so', async () => {
    const { image } = await mkfs({ image: folder()('fs.img') });
    const disk = open(image);
    disk.disk.mark(disk.find('wc').probe(0), false);
    const result = await boot({ image: saved(disk, image), save: true, commands: ['rm wc'] });
    expect(result).toMatchObject({ outcome: 'panic', reason: expect.stringContaining('was not saved') });
  });

  it.runIf(isLinux)('keeps the unused bytes of a large image, and has closed it by the rename', async () => {
    const { image } = await mkfs({ image: folder()('fs.img'), target: 'riscv', size: 17_000 });
    const bytes = Buffer.concat([readFileSync(image), pattern(1024)]);
    const places = [600, 12_000_000, bytes.length - 4];
    for (const place of places) bytes.write('kept', place);
    writeFileSync(image, bytes);
    const isImage = (path) => existsSync(path) && readlinkSync(path) === fs.realpathSync(image);
    const [rename, openAtRename] = [fs.renameSync, []];
    const spy = vi.spyOn(fs, 'renameSync').mockImplementation((from, to) => {
      openAtRename.push(readdirSync('/proc/self/fd').some((fd) => isImage(`/proc/self/fd/${fd}`)));
      rename(from, to);
    });
    syncBuiltinESMExports();
    onTestFinished(() => (spy.mockRestore(), syncBuiltinESMExports()));
    await fsMkdir({ image, paths: ['d'] });
    await boot({ image, save: true, commands: ['mkdir e'] });
    await boot({ image, kernel, save: true, commands: ['store mine'] });
    expect(openAtRename).toEqual([false, false, false]);
    const after = readFileSync(image);
    expect(places.map((place) => after.toString('latin1', place, place + 4))).toEqual(['kept', 'kept', 'kept']);
  });

  it.runIf(hasBubblewrap)('on a read-only disk says so', async () => {
    const at = folder();
    const image = saved(blank(), at('fs.img'));
    const mounts = ['--dev-bind', '/', '/', '--ro-bind', at(), at()];
    for (const args of [
      ['fs', 'mkdir', image, 'd'],
      ['init', at('new/lab')],
    ]) {
      const result = await execa('bwrap', [...mounts, process.execPath, XV6, ...args], { reject: false });
      expect(result).toMatchObject({ exitCode: 2, stderr: expect.stringContaining('the disk is read-only') });
    }
  });

  it.runIf(isLinux)('past ulimit -f is exit 3, and leaves nothing', async () => {
    const at = folder();
    const args = ['-c', 'ulimit -f 8; exec "$@"', 'sh', process.execPath, XV6, 'mkfs', at('fs.img')];
    expect(await execa('sh', args, { reject: false })).toMatchObject({
      exitCode: 3,
      stderr: expect.stringContaining('ulimit -f'),
    });
    expect(filesIn(at)).toEqual([]);
  });

  it.each(['ENOSPC', 'EDQUOT', 'EFBIG', 'EMFILE', 'ENFILE', 'ENOMEM'])('that meets %s is exit 3', (code) => {
    expect(fileError('write', 'f', { code }).exitCode).toBe(3);
  });
});

it('reads a file on a Node that reads nothing unless it is given a length', async () => {
  const path = folder({ f: 'contents' })('f');
  const handle = await fs.promises.open(path);
  const prototype = Object.getPrototypeOf(handle);
  await handle.close();
  const { read } = prototype;
  const spy = vi.spyOn(prototype, 'read').mockImplementation(function (
    buffer,
    offset = 0,
    length = 0,
    position = null,
  ) {
    return read.call(this, buffer, offset, length, position);
  });
  onTestFinished(() => spy.mockRestore());
  expect(Buffer.from(await readInput(path, 100)).toString()).toBe('contents');
});
