import { chmodSync, existsSync, readdirSync, readFileSync, statSync, symlinkSync, utimesSync } from 'node:fs';
import { Readable } from 'node:stream';
import { execa } from 'execa';
import { describe, expect, it } from 'vitest';
import { ImageFile } from '../../dist/host/image-file.js';
import {
  boot,
  fsCat,
  fsCheck,
  fsExport,
  fsGet,
  fsInfo,
  fsList,
  fsMkdir,
  fsPut,
  fsRemove,
  mkfs,
} from '../../dist/index.js';
import { cli, folder, has } from '../support/host.js';
import { open, treeOf } from '../support/image.js';
import { tar } from '../support/tar.js';
import { blank, KINDS, mkdir, pattern, sample, saved, setEntry, setWord, write } from '../fs/sample.js';

const problemsIn = async (image: string) => (await fsCheck({ image })).problems;
const filesIn = (path: string) => readdirSync(path, { recursive: true }).sort();

describe.each(KINDS)('on %s in the %s layout', (target, layout) => {
  it('what is put in is got out, and removing it gives back all the room', async () => {
    const large = pattern(layout === 'standard' ? 70_000 : 290_000);
    const at = folder({ 'in/large': large, 'in/d/_prog': 'program', 'in/d/é': '' });
    const image = saved(blank(target, layout, { blocks: 900 }));
    const before = await fsInfo({ image });
    await fsPut({ image, source: at('in'), layout });
    await fsMkdir({ image, paths: ['in/x/y', 'in/d'], parents: true });
    expect(await problemsIn(image)).toEqual([]);
    await fsGet({ image, path: 'in', to: at('out') });
    expect(filesIn(at('out'))).toEqual(['d', 'd/prog', 'd/é', 'large', 'x', 'x/y']);
    expect(readFileSync(at('out/large')).equals(large)).toBe(true);
    await fsRemove({ image, paths: ['/in'], recursive: true });
    expect([await fsInfo({ image }), await problemsIn(image)]).toEqual([before, []]);
  });

  it('mkfs reads an export back, with links, devices, unknown types and odd names', async () => {
    const fs = sample(target, layout);
    mkdir(fs, '\xff\xc3');
    fs.link(fs.placeOf('_link'), write(fs, '\xff\xc3/_kept\n', 'odd'));
    fs.link(fs.placeOf('symlink2'), write(fs, 'symlink', 'small\0', 5));
    fs.create(fs.placeOf('c/device'), 3, -1, 300);
    const [image, at] = [saved(fs), folder()];
    await fsExport({ image, to: at('all.tar') });
    await mkfs({ image: at('copy.img'), inputs: [at('all.tar')], target, layout });
    const listing = async (image: string) =>
      (await fsList({ image, recursive: true })).entries.map((file) => ({ ...file, inode: 0 }));
    expect(await listing(at('copy.img'))).toEqual(await listing(image));
    expect(treeOf(open(at('copy.img')))).toEqual(treeOf(fs));
  });
});

it.runIf(has('tar'))('tar reads an export without a warning', async () => {
  const fs = sample();
  write(fs, '_x', '');
  const [archive] = [(await cli(['fs', 'export', saved(fs)], { encoding: 'buffer' })).stdout];
  const { stdout, stderr } = await execa('tar', ['-tvf', '-'], { input: archive });
  expect([stdout, stderr]).toEqual([expect.stringMatching(/a\/link link to small\n[^]*\nc.* 1, ?2 .* console\n/), '']);
});

it('mkfs refuses a comment that would give a file an impossible name or type', async () => {
  for (const note of ['{"names":["a/b"]}', '{"names":[""]}', '{"names":"a"}', '{"type":1}', '{']) {
    const archive = await tar([{ name: 'f', pax: { comment: `xv6 ${note}` } }]);
    await expect(mkfs({ image: folder()('fs.img'), inputs: [Readable.from([archive])] })).rejects.toMatchObject({
      exitCode: 2,
    });
  }
});

it('the command line puts, lists, prints, draws and removes', async () => {
  const image = saved(sample());
  const fs = (command: string, ...args: string[]) => cli(['fs', command, image, ...args], { input: 'piped\r\n' });
  await fs('mkdir', '-p', 'x/y');
  await fs('put', '-', 'x/y/_z');
  await fs('rm', '-r', 'a', 'medium');
  const [cat, ls, info, get] = await Promise.all([
    fs('cat', '/x/y/_z', 'small'),
    fs('ls', '-R'),
    fs('info'),
    fs('get', 'gone', '--json'),
  ]);
  expect(cat.stdout).toBe('piped\r\nsmall file\n');
  expect(ls.stdout).toMatch(/^file +2 +1 +11 +\/small\n[^]*^device +9 +1 +1, 2 +\/console\n[^]*\/x\/y\/_z\n$/m);
  expect(info.stdout).toMatch(/\| log +\| inodes +\|.*\n.*\| at 2 +\| at 33 [^]*\[#*[+#.]+\]/);
  expect(get).toMatchObject({ exitCode: 2, stdout: '', stderr: expect.stringContaining('/gone is not in the image') });
});

it('reads through a committed log without changing the file, and a write applies it', async () => {
  const fs = sample();
  fs.disk.block(3).set(Buffer.from('logged one\n'));
  setWord(fs, 2048, 1);
  setWord(fs, 2052, fs.find('small').probe(0));
  const image = saved(fs);
  expect(Buffer.from(await fsCat({ image, paths: ['small'] })).toString()).toBe('logged one\n');
  expect((await fsInfo({ image })).logBlocksApplied).toBe(1);
  await fsMkdir({ image, paths: ['new'] });
  expect([(await fsInfo({ image })).logBlocksApplied, treeOf(open(image)).small]).toEqual([0, 'logged one\n']);
});

describe('a write', () => {
  it('leaves the blocks that it frees as zeros, which the kernel of 2009 relies on', async () => {
    const fs = sample('x86-2009');
    const image = saved(fs);
    await fsRemove({ image, paths: ['small', 'medium', 'large', 'a', 'c'], recursive: true });
    expect(
      readFileSync(image)
        .subarray((fs.disk.layout.dataStart + 1) * 512)
        .some(Boolean),
    ).toBe(false);
  });

  it('to a file that exists keeps its other names, and the mode of the image', async () => {
    const image = saved(sample());
    chmodSync(image, 0o600);
    await fsPut({ image, source: folder({ f: 'new' })('f'), path: 'small' });
    expect([treeOf(open(image))['a/link'], statSync(image).mode & 0o777]).toEqual(['new', 0o600]);
    expect(await problemsIn(image)).toEqual([]);
  });

  const at = folder({ 'd/a': 'a', 'd/b': pattern(270_000), 'd/c': pattern(270_000), a: '', huge: pattern(274_433) });
  it.each([
    [fsPut, { source: at('d') }, /d\/c does not fit: the image has \d+ blocks/],
    [fsPut, { source: at('huge') }, /274,433 bytes, and the largest file on riscv has 274,432/],
    [fsPut, { source: at('a') }, /the directory \/a is in the way/],
    [fsPut, { source: at('a'), path: 'console' }, /the device \/console is in the way/],
    [fsPut, { source: at('a'), path: 'no/' }, /\/no is not a directory in the image/],
    [fsPut, { source: at('a'), path: 'fifteen-bytes-x' }, /has 15 bytes, and the limit is 14/],
    [fsMkdir, { paths: ['new', 'a'] }, /\/a is in the image already/],
    [fsMkdir, { paths: ['small/x'], parents: true }, /the file \/small is in the way/],
    [fsRemove, { paths: ['small', 'a'] }, /\/a is a directory that is not empty/],
    [fsRemove, { paths: ['a/..'], recursive: true }, /the root cannot be removed/],
  ])('is all or nothing (%#)', async (command, options, message) => {
    const fs = sample();
    const image = saved(fs);
    await expect(command({ image, ...options })).rejects.toThrow(message);
    expect(readFileSync(image).equals(fs.disk.bytes)).toBe(true);
  });

  it('does not replace an image that was changed meanwhile', async () => {
    const place = folder();
    const image = saved(sample(), place('fs.img'));
    async function* source() {
      utimesSync(image, 1, 1);
      yield Buffer.from('late');
    }
    await expect(fsPut({ image, source: source(), path: 'f' })).rejects.toThrow('changed by another program');
    expect(filesIn(place())).toEqual(['fs.img']);
  });
});

describe('no name in an image leads outside the folder', () => {
  it.each(['../escaped', '/escaped', 'a/../../x', ''])('"%s" is damage, and nothing is written', async (name) => {
    const [fs, at] = [sample(), folder()];
    setEntry(fs, 'large', { name });
    const image = saved(fs);
    await expect(fsGet({ image, path: '/', to: at('out') })).rejects.toThrow('damaged');
    await expect(fsExport({ image, to: at('out.tar') })).rejects.toThrow('damaged');
    expect(filesIn(at())).toEqual([]);
  });

  it('a second ".." is left out', async () => {
    const [fs, at] = [sample(), folder()];
    setEntry(fs, 'a', { name: '..' });
    await fsGet({ image: saved(fs), path: '/', to: at('out') });
    expect(filesIn(at())).toEqual(['out', 'out/c', 'out/large', 'out/medium', 'out/small']);
  });

  it.each(['a', 'small'])('a symbolic link in the place of %s is not followed', async (name) => {
    const at = folder({ 'out/other': '', 'elsewhere/small': 'mine' });
    symlinkSync(at(name === 'a' ? 'elsewhere' : 'elsewhere/small'), at(`out/${name}`));
    await expect(fsGet({ image: saved(sample()), path: '/', to: at('out') })).rejects.toThrow('is a symbolic link');
    expect([existsSync(at('elsewhere/b')), readFileSync(at('elsewhere/small'), 'utf8')]).toEqual([false, 'mine']);
  });

  it('nor onto the image itself', async () => {
    const [fs, at] = [blank(), folder()];
    write(fs, 'fs.img', 'inner');
    const image = saved(fs, at('fs.img'));
    await expect(fsGet({ image, path: '/', to: at() })).rejects.toThrow('is the image itself');
    await expect(fsExport({ image, to: image })).rejects.toThrow('is the image itself');
  });
});

describe('an image of 200,000 blocks', () => {
  async function largeImage() {
    const at = folder({ data: pattern(3_000_000) });
    const image = at('fs.img');
    await mkfs({ image, target: 'riscv', size: 200_000, layout: 'big-file', userland: true, inputs: [at('data')] });
    return { image, data: readFileSync(at('data')) };
  }

  it('is read only where it is needed', async () => {
    const { image, data } = await largeImage();
    await ImageFile.use(image, async (file) => {
      const { fs } = await file.mount({});
      const middle = fs.find('data').probe(1400) * 1024;
      expect(file.bytes[middle]).toBe(0);
      expect(data.equals(fs.find('data').read())).toBe(true);
    });
  });

  it('keeps what was not read, and its holes, through a boot and a write', async () => {
    const { image, data } = await largeImage();
    await boot({ image, commands: ['echo saved > note'], save: true });
    await fsMkdir({ image, paths: ['d'] });
    expect(
      Buffer.from(await fsCat({ image, paths: ['note', 'data'] })).equals(
        Buffer.concat([Buffer.from('saved\n'), data]),
      ),
    ).toBe(true);
    expect(await problemsIn(image)).toEqual([]);
    const { size, blocks } = statSync(image);
    expect([size, blocks * 512 < 8e6]).toEqual([204_800_000, true]);
  });
});
