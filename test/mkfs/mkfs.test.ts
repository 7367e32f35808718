import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { boot, InputError, mkfs } from '../../dist/index.js';
import { cli, folder, inProject, shipped, utf16 } from '../support/host.js';
import { open, treeOf } from '../support/image.js';
import { tar } from '../support/tar.js';

const LARGEST = 71_680;
const recorded = JSON.parse(readFileSync(inProject('test/cases/mkfs.json'), 'utf8'));
const sha256 = (path: string) => createHash('sha256').update(readFileSync(path)).digest('hex');

/** Packs the files in their order, into an image in their folder. */
async function packed(files: Record<string, string | Uint8Array>, options = {}, inputs = Object.keys(files)) {
  const at = folder(files);
  const report = await mkfs({ image: at('fs.img'), inputs: inputs.map(at), ...options });
  return { report, at, tree: treeOf(open(at('fs.img'))) };
}

async function refusal(work: Promise<unknown>) {
  const error = await work.then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(InputError);
  return `${error.message} ${error.remedy}`;
}

describe.each(recorded)(
  'as the original mkfs: $name on $target $flags',
  ({ target, flags, files, sha256: expected }) => {
    const options = { target, logBlocks: flags[0] === '--log-blocks' ? Number(flags[1]) : undefined };
    const contents = Object.entries(files).map(([name, size], k) => [
      name,
      Buffer.from(Array.from({ length: size }, (_, i) => (i + k) % 251)),
    ]);

    it('from files', async () => {
      expect(sha256((await packed(Object.fromEntries(contents), options)).at('fs.img'))).toBe(expected);
    });

    it('from an archive that arrives in small pieces', async () => {
      const archive = gzipSync(await tar(contents.map(([name, text]) => ({ name: `./${name}`, text }))));
      const image = folder()('fs.img');
      await mkfs({
        image,
        ...options,
        inputs: [Readable.from([archive.subarray(0, 1), archive.subarray(1, 100), archive.subarray(100)])],
      });
      expect(sha256(image)).toBe(expected);
    });
  },
);

describe('names', () => {
  it('are base names, without a leading _', async () => {
    const { tree } = await packed({ 'tests/_t': '1', a: '2', 'my dir/b c': '3', _fourteen_chars: '4' }, {}, [
      'tests/_t',
      './a',
      'my dir/b c',
      '_fourteen_chars',
    ]);
    expect(tree).toEqual({ t: '1', a: '2', 'b c': '3', fourteen_chars: '4' });
  });

  it('are refused at 15 bytes, however few the characters', async () => {
    expect(await refusal(packed({ fifteen_chars15: '' }))).toMatch(/fifteen_chars15.* 15 bytes.* 14/);
    expect(await refusal(packed({ ééééééé1: '' }))).toMatch(/15 bytes/);
  });

  it('are refused twice, naming both', async () => {
    expect(await refusal(packed({ 'a/cat': '', 'b/_cat': '' }))).toMatch(/a\/cat and .*b\/_cat would both be \/cat/);
    expect(await refusal(packed({ _sh: '' }, { userland: true }))).toMatch(/userland's sh and .*_sh/);
  });
});

describe('limits', () => {
  const largest = (count: number) =>
    Object.fromEntries(Array.from({ length: count }, (_, i) => [`f${i}`, Buffer.alloc(LARGEST, 1)]));

  it('one byte more than the largest file', async () => {
    expect(await refusal(packed({ big: Buffer.alloc(LARGEST + 1) }))).toMatch(/big has 71,681 bytes.* 71,680/);
  });

  it('an ELF file that --strip would make fit, and one that it would not', async () => {
    const bloated = Buffer.concat([readFileSync(shipped('echo')), Buffer.alloc(LARGEST)]);
    expect(await refusal(packed({ _say: bloated }))).toContain('--strip would make it fit');
    const { at } = await packed({ _say: bloated }, { strip: true, userland: true });
    expect((await boot({ image: at('fs.img'), commands: ['say hi'] })).output).toBe('hi\n');
    bloated.writeUInt32LE(LARGEST, 52 + 16);
    expect(await refusal(packed({ _say: bloated }))).toContain('--strip would not make it fit');
  });

  it.each([7, 40])('%i largest files: the --size that it names is the least that does', async (count) => {
    const message = await refusal(packed(largest(count)));
    expect(message).toContain('f6 does not fit');
    const size = Number(/--size (\d+)/.exec(message)[1]);
    expect((await packed(largest(count), { size })).report.freeBlocks).toBe(0);
    await refusal(packed(largest(count), { size: size - 1 }));
  });

  it('too many files: the --inodes that it names will do', async () => {
    const files = Object.fromEntries(Array.from({ length: 199 }, (_, i) => [`f${i}`, '']));
    expect(await refusal(packed(files))).toMatch(/f198 does not fit.*--inodes 201 would do/);
    expect((await packed(files, { inodes: 201 })).report.freeInodes).toBe(0);
  });

  it('too many names for one directory', async () => {
    const archive = await tar([
      { name: 'a' },
      ...Array.from({ length: 4478 }, (_, i) => ({ name: `l${i}`, type: 'link', linkname: 'a' })),
    ]);
    expect(await refusal(packed({ 'a.tar': archive }))).toMatch(/l4477 .* at most 4,478 names/);
  });

  it('less room than one largest file is a warning', async () => {
    expect((await packed(largest(5))).report.warnings).toEqual([]);
    expect((await packed(largest(6))).report.warnings).toEqual([
      expect.stringContaining('usertests will run out of blocks'),
    ]);
  });

  it.each([
    { size: 0 },
    { size: 10 },
    { size: 1e9 },
    { inodes: 1 },
    { inodes: 70_000 },
    { logBlocks: -1 },
    { logBlocks: 3, target: 'x86-2009' },
    { target: 'vax' },
  ])('%j is refused', async (options) => void (await refusal(packed({ a: '' }, options))));

  it('a disk with several bitmap blocks boots', async () => {
    const { at, report } = await packed(largest(40), { size: 20_000, inodes: 64, logBlocks: 40, userland: true });
    expect(report).toMatchObject({ blocks: 20_000, inodes: 64, freeInodes: 64 - 2 - 53 });
    expect((await boot({ image: at('fs.img'), commands: ['cat f39 > new', 'wc new f0'] })).output).toBe(
      '0 1 71680 new\n0 1 71680 f0\n',
    );
  });
});

describe('folders and archives', () => {
  it('a folder is a directory, and dir/. is what it holds', async () => {
    const files = { 'top/b/c': '1', 'top/a': '2' };
    expect((await packed(files, {}, ['top'])).tree).toEqual({ top: '/', 'top/a': '2', 'top/b': '/', 'top/b/c': '1' });
    const at = folder(files);
    for (let again = 0; again < 2; again++) await mkfs({ image: at('top/fs.img'), inputs: [`${at('top')}/.`] });
    expect(Object.keys(treeOf(open(at('top/fs.img'))))).toEqual(['a', 'b', 'b/c']);
  });

  it('a folder that links to itself is refused', async () => {
    const at = folder({ 'top/a': '' });
    symlinkSync('.', at('top/loop'));
    expect(await refusal(mkfs({ image: at('fs.img'), inputs: [at('top')] }))).toMatch(/loop links back/);
  });

  it('an archive brings missing directories, links and devices', async () => {
    const archive = await tar([
      { name: '/a/b/c', text: 'deep' },
      { name: 'a/', type: 'directory' },
      { name: 'same', type: 'link', linkname: 'a/b/c' },
      { name: 'tty', type: 'character-device', devmajor: 1 },
    ]);
    const { tree, at } = await packed({ 'a.tgz': gzipSync(archive) });
    expect(tree).toEqual({ a: '/', 'a/b': '/', 'a/b/c': 'deep', same: 'deep', tty: '' });
    const fs = open(at('fs.img'));
    expect([fs.find('same').links, fs.find('a').links, fs.find('tty').type, fs.find('tty').major]).toEqual([
      2, 2, 3, 1,
    ]);
  });

  it.each([
    [[{ name: '../out' }], /cannot be a name/],
    [[{ name: 's', type: 'symlink', linkname: 'x' }], /s in .* is a symlink/],
    [[{ name: 'l', type: 'link', linkname: 'none' }], /link to none/],
    [[{ name: 'a' }, { name: 'a/b' }], /would both be \/a/],
    [[{ name: 'd/'.repeat(70) + 'f' }], /nested more than 64/],
  ])('an archive of %j is refused', async (members, reason) => {
    expect(await refusal(packed({ 'a.tar': await tar(members) }))).toMatch(reason);
  });

  it('an archive that is empty, cut short or no archive is refused', async () => {
    const whole = await tar([{ name: 'a', text: 'x'.repeat(2000) }]);
    for (const bytes of ['', 'text', whole.subarray(0, 1000), gzipSync(whole).subarray(0, 50)]) {
      expect(await refusal(packed({ 'a.tar': bytes }))).toMatch(/a\.tar is (empty|damaged)/);
    }
  });

  it('any bytes come back unchanged', async () => {
    const contents = fc.oneof(
      fc.uint8Array({ maxLength: 8000, size: 'max' }),
      fc.constantFrom(utf16('a\r\n'), Buffer.from('\ufeffa\r\n')),
    );
    const check = async (files: Record<string, Uint8Array>) => {
      const expected = Object.entries(files).map(([name, bytes]) => [name, Buffer.from(bytes).toString('latin1')]);
      expect((await packed(files)).tree).toEqual(Object.fromEntries(expected));
    };
    await fc.assert(
      fc.asyncProperty(fc.dictionary(fc.stringMatching(/^[a-z]{1,14}$/), contents, { minKeys: 1 }), check),
      { numRuns: 20 },
    );
  });
});

it('takes the target from the programs', async () => {
  expect((await mkfs({ image: folder()('fs.img'), inputs: [shipped('cat', 'x86-2009')] })).target).toBe('x86-2009');
});

describe('the command', () => {
  it('packs the userland by default, and reports what is free', async () => {
    const at = folder();
    const { stdout, exitCode } = await cli(['mkfs'], { cwd: at() });
    expect([exitCode, stdout]).toEqual([0, expect.stringMatching(/\d+ of 1,000 blocks free, 185 of 200 inodes free/)]);
    expect(Object.keys(treeOf(open(at('fs.img')))).join(' ')).toBe(
      'cat echo grep init kill ln ls mkdir rm selftest sh sleep wc',
    );
  });

  it('reads an archive from stdin', async () => {
    const image = folder()('fs.img');
    const { stdout } = await cli(['mkfs', image, '-', '--json'], { input: await tar([{ name: 'a', text: 'hi' }]) });
    expect([JSON.parse(stdout).entries, treeOf(open(image))]).toEqual([1, { a: 'hi' }]);
  });

  it('leaves the old image whole, and nothing beside it', async () => {
    const at = folder({ 'fs.img': 'old', a: '', big: Buffer.alloc(LARGEST + 1) });
    expect(await cli(['mkfs', 'fs.img', 'a', 'big'], { cwd: at() })).toMatchObject({ exitCode: 2, stdout: '' });
    expect([readFileSync(at('fs.img'), 'utf8'), readdirSync(at()).length]).toEqual(['old', 3]);
  });

  it("does not overwrite a file when the image's name is forgotten", async () => {
    const at = folder({ README: 'precious', a: '' });
    expect((await cli(['mkfs', 'README', 'a'], { cwd: at() })).exitCode).toBe(2);
    expect([readFileSync(at('README'), 'utf8'), existsSync(at('fs.img'))]).toEqual(['precious', false]);
  });
});
