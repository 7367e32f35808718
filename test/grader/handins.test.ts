import { execFileSync, spawnSync } from 'node:child_process';
import { chmodSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { Extractor } from '../../dist/grader/handin/extractor.js';
import { hostMember } from '../../dist/grader/handin/member.js';
import { unpack } from '../../dist/grader/submission.js';
import { grade, UnreadableError } from '../../dist/index.js';
import { filtered, hostZip, packedBy, padded, tarOf, under, zip } from '../support/archives.js';
import { cli, folder, has, inProject, program } from '../support/host.js';
import { Random } from '../support/random.js';
import { tar } from '../support/tar.js';

const SPEC = inProject('test/cases/handins/xv6.yaml');
const RIGHT = program('printf(1, "hi\\n");');
const WRONG = program('printf(1, "ho\\n");');
const WORK = { 'greet.c': RIGHT };
const TREE = { Makefile: 'kernel/kernel: x\n', 'kernel/proc.c': 'proc', 'user/greet.c': RIGHT };
const GREET = { programs: ['greet.c'] };
const PDF = '%PDF-1.7\n';
const hasTools = ['tar', 'zip', 'xz', 'bzip2', 'zstd'].every(has);

/** Unpacks `files`, or the one file that they hold if `isFile`. Nothing beside the copy may change. */
async function open(files, assignment = GREET, isFile = false) {
  const at = folder({ ...under('in', files), 'box/into/.keep': '', 'box/victim': 'safe' });
  const path = isFile ? at(`in/${Object.keys(files)[0]}`) : at('in');
  const result = await unpack(path, at('box/into'), { replace: [], ...assignment }).catch((error) => error);
  expect([readdirSync(at('box')), readFileSync(at('box/victim'), 'utf8')]).toEqual([['into', 'victim'], 'safe']);
  return result;
}
const openFile = async (contents, assignment = GREET, name = 'lab.zip') =>
  open({ [name]: await contents }, assignment, true);

function filesOf(result) {
  if (result instanceof Error) throw result;
  const paths = readdirSync(result.folder, { recursive: true, withFileTypes: true }).filter(
    (each) => !each.isDirectory(),
  );
  expect(paths.every((each) => each.isFile())).toBe(true);
  const full = paths
    .map((each) => join(each.parentPath ?? each.path, each.name))
    .filter((path) => !path.endsWith('.keep'));
  return Object.fromEntries(full.map((path) => [path.slice(result.folder.length + 1), readFileSync(path, 'latin1')]));
}

function expectUnreadable(result, message) {
  expect(result).toBeInstanceOf(UnreadableError);
  expect(result.message).toMatch(message);
}

const renamed = (bytes, from, to) => Buffer.from(bytes.toString('latin1').replaceAll(from, to), 'latin1');

it('each recorded hand-in scores 5 of 5', async () => {
  const { scores } = await grade({ spec: SPEC, submissions: [inProject('test/cases/handins/*')], out: folder()() });
  expect(scores.map(({ name, score }) => `${name} ${score}`)).toEqual(
    ['padded-gzip', 'padded-zip', 'root-entry', 'starts-with-pk'].map((name) => `${name} 5`),
  );
});

describe('an archive is read', () => {
  const split = (bytes, compress) => Buffer.concat([compress(bytes.subarray(0, 600)), compress(bytes.subarray(600))]);
  it.each([
    ['with junk after gzip', async () => padded(gzipSync(await tarOf(WORK)), '\x1fjunk'), /after the end/],
    ['with junk after a zip', () => padded(zip(WORK), `PK\x05\x06${'junk'.repeat(30000)}`), /after the end/],
    ['with junk after a tar', async () => padded(await tarOf(WORK), 'junk'.repeat(200))],
    ['with bytes before a zip', () => padded(Buffer.from('#!/bin/sh\n'), zip(WORK)), /before the start/],
    [
      'with bytes before gzip',
      async () => padded(Buffer.from('\r\n'), gzipSync(await tarOf(WORK))),
      /before the start/,
    ],
    ['from several gzip members', async () => split(await tarOf(WORK), gzipSync)],
    ['with leading slashes', () => zip({ '/': '', '//lab/greet.c': RIGHT })],
    ['with a drive and backslashes', () => zip({ 'C:\\lab\\': '', 'C:\\lab\\greet.c': RIGHT })],
    ['if it is a tar that starts like a zip', () => tarOf({ 'PK\x03\x04/greet.c': RIGHT })],
    ['if it is a gzipped zip', () => gzipSync(zip(WORK))],
    ['if it is a C file', () => RIGHT, /lab.zip is taken for greet.c/],
    ['inside another', async () => zip({ 'a/b.tgz': gzipSync(await tarOf(WORK)) }), /found in a\/b.tgz/],
  ])('%s', async (_, make, note) => {
    const result = await openFile(make());
    expect(filesOf(result)).toEqual(WORK);
    expect(result.notes).toEqual(note ? [expect.stringMatching(note)] : []);
  });

  it.runIf(hasTools).each([
    ...['v7', 'ustar', 'pax', 'gnu'].map((format) => [
      format,
      () => packedBy(`tar --format=${format} -cf ../out .`, WORK),
    ]),
    ['zip64', () => hostZip('-fz', WORK)],
    ['zip64 between other bytes', () => padded(padded(Buffer.from('junk'), hostZip('-fz', WORK)))],
    ['a zip with a comment', () => packedBy('echo note | zip -qz ../out.zip greet.c && mv ../out.zip ../out', WORK)],
    ['a zip from a pipe', () => packedBy('zip -qr - . | cat > ../out', WORK)],
    ...['xz', 'bzip2', 'zstd'].flatMap((tool) => [
      [`padded ${tool}`, async () => padded(filtered(tool, await tarOf(WORK)))],
      [`${tool} in two streams`, async () => split(await tarOf(WORK), (part) => filtered(tool, part))],
    ]),
  ])('as %s', async (_, make) => expect(filesOf(await openFile(make()))).toEqual(WORK));

  it.runIf(hasTools).each(['gzip', 'xz', 'bzip2', 'zstd'])('whole from %s, or else not at all', async (tool) => {
    const random = new Random(1);
    const noise = Buffer.from(Array.from({ length: 150_000 }, () => 32 + random.below(64))).toString();
    const files = { ...WORK, data: noise + ' '.repeat(400_000) };
    const bytes = filtered(tool, await tarOf(files), '-1');
    expect(filesOf(await openFile(bytes))).toEqual(files);
    for (const cut of [20, bytes.length >> 1, -2]) expectUnreadable(await openFile(bytes.subarray(0, cut)), /damaged/);
    for (const at of [1000, bytes.length >> 1, bytes.length - 100]) {
      const damaged = bytes.map((byte, i) => (i === at ? ~byte : byte));
      const result = await openFile(damaged);
      // A change may leave the contents as they were, so the host's program is the judge.
      if (spawnSync(tool, ['-t'], { input: damaged }).status === 0) expect(filesOf(result)).toEqual(files);
      else expectUnreadable(result, /damaged/);
    }
  });

  it('with names in CP437, or in UTF-8 without its flag', async () => {
    const unflagged = (bytes) => renamed(bytes, '\x14\0\0\x08\x08\0', '\x14\0\0\0\x08\0');
    for (const bytes of [zip({ ...WORK, é: 'x' }), renamed(zip({ ...WORK, QQ: 'x' }), 'QQ', '\x82\x82')])
      expect(Object.keys(filesOf(await openFile(unflagged(bytes)))).sort()).toEqual([
        'greet.c',
        expect.stringMatching(/^é+$/),
      ]);
  });

  it('whatever .git holds', async () => {
    const git = Object.fromEntries(Array.from({ length: 20_001 }, (_, i) => [`.git/objects/${i}`, '']));
    expect(filesOf(await openFile(zip({ ...git, ...WORK })))).toEqual(WORK);
  });
});

describe('links', () => {
  const link = (name, linkname, type = 'symlink') => ({ name, linkname, type });

  it('that stay inside become copies', async () => {
    const members = [
      { name: './src/real', text: RIGHT },
      link('greet.c', 'alias/soft'),
      link('src/hard', './src/real', 'link'),
      link('src/soft', '../src/hard'),
      link('alias', 'src'),
    ];
    const inside = { real: RIGHT, hard: RIGHT, soft: RIGHT };
    expect(filesOf(await openFile(tar(members)))).toEqual({
      ...WORK,
      ...under('src', inside),
      ...under('alias', inside),
    });
  });

  it('that lead outside, nowhere or in a circle are left out', async () => {
    const links = [link('up', '..'), link('hard', '../victim', 'link'), link('root', '/greet.c'), link('loop', 'loop')];
    const files = ['up/victim', 'hard', 'greet.c'].map((name) => ({ name, text: 'x' }));
    const result = await openFile(tar([...links, ...files]));
    expect(filesOf(result)).toEqual({ 'up/victim': 'x', hard: 'x', 'greet.c': 'x' });
    expect(result.notes).toEqual(['links and special files are left out, such as up.']);
  });

  it('work in a folder', async () => {
    const at = folder({ 'in/real': RIGHT, secret: 'x', 'into/.keep': '' });
    symlinkSync(at('in/real'), at('in/greet.c'));
    symlinkSync(at('secret'), at('in/a'));
    symlinkSync('../secret', at('in/b'));
    expect(filesOf(await unpack(at('in'), at('into'), { ...GREET, replace: [] }))).toEqual({ ...WORK, real: RIGHT });
  });

  it.runIf(hasTools)('work in a zip', async () =>
    expect(filesOf(await openFile(hostZip('-y', { real: RIGHT }, 'ln -s real greet.c')))['greet.c']).toBe(RIGHT),
  );
});

describe('the work is found', () => {
  it.each(['Greet.c', 'greet.C', 'greet-1.c', 'greet (1).c', 'greet.c.txt', 'GREET-2.c.txt', 'ann_12_345_greet-1.c'])(
    'under the name %s',
    async (name) => {
      for (const assignment of [{ programs: ['greet.c', 'b.c'] }, { tests: [{ run: ['greet | wc'] }] }]) {
        const result = await open({ [name]: RIGHT, 'b.c': 'b' }, assignment);
        expect([filesOf(result), result.notes]).toEqual([{ ...WORK, 'b.c': 'b' }, [`${name} is taken for greet.c.`]]);
      }
    },
  );

  it.each([
    ['as the one C file', { 'src/main.c': RIGHT, 'report.pdf': PDF }, /main.c is taken for greet.c/],
    ['beside unrelated folders', { 'a/docs/x.pdf': PDF, 'a/b/greet.c': RIGHT, 'c/other.c': WRONG }, /found in a\/b/],
    ['beside a backup', { 'old/greet.c': WRONG, 'lab/src/greet.c': RIGHT }, /and not old\/greet.c/],
    ['above another', { 'greet.c': RIGHT, 'x/greet.c': WRONG }, /and not x\/greet.c/],
    ['beside a numbered copy', { 'greet (1).c': WRONG, 'greet.c': RIGHT }, /and not greet \(1\).c/],
    ['twice over', { 'a/greet.c': RIGHT, 'b/greet.c': RIGHT }, /and not b\/greet.c/],
    ['in an archive beside a README', { README: 'hi', 'r.pdf': PDF, 'lab.zip': zip(WORK) }, /found in lab.zip/],
    ['in an archive beside a stray source', { 'try.c': WRONG, upload: zip(WORK) }, /found in upload/],
    ['in an archive beside the starter', { 'starter/greet.c': WRONG, 'a.zip': zip(WORK) }, /and not starter/],
    ['beside an archive', { ...WORK, 'a.zip': zip({ 'greet.c': WRONG }) }, /a.zip is not opened/],
    ['in a gzipped file', { 'greet.c.gz': gzipSync(RIGHT) }, /found in greet.c.gz/],
  ])('%s', async (_, files, note) => {
    const result = await open(files);
    expect([filesOf(result)['greet.c'], result.notes.join('\n')]).toEqual([RIGHT, expect.stringMatching(note)]);
  });

  it('as a lone file, if the tests run just one program that we do not supply', async () =>
    expect(filesOf(await openFile(RIGHT, { tests: [{ run: ['greet | wc'] }] }, 'ann.c'))).toEqual(WORK));

  it('with each program in a place of its own, and its headers with it', async () => {
    const files = { 'a/a.c': 'a', 'b.zip': zip({ 'b.c': '#include "b.h"', 'B-1.h': 'h' }) };
    expect(filesOf(await open(files, { programs: ['a.c', 'b.c'] }))).toEqual({
      'a.c': 'a',
      'b.c': '#include "b.h"',
      'b.h': 'h',
    });
  });

  it('at the path that the assignment gives', async () => {
    for (const path of ['lab/user/a.c', 'a.c'])
      expect(filesOf(await open({ [path]: 'a' }, { programs: ['user/a.c'] }))).toEqual({ 'user/a.c': 'a' });
  });

  it('in part, and no asked program stands in for another', async () =>
    expect(filesOf(await open({ 'part-1.c': 'x' }, { programs: ['part.c', 'part-1.c'] }))).toEqual({
      'part-1.c': 'x',
    }));

  it('at the top of its sources, if the assignment names none', async () => {
    expect(filesOf(await open({ 'a.c': 'a', 'sub/b.c': 'b' }, {}))).toEqual({ 'a.c': 'a', 'sub/b.c': 'b' });
    expect(filesOf(await open({ 'lab/v2/a.c': 'a', '__MACOSX/lab/._a.c': 'x', README: '' }, {}))).toEqual({
      'a.c': 'a',
    });
  });

  it.each([{ kernel: 'tree' }, { tests: [{ run: ['greet'] }] }])(
    'as a tree among other files, for %j',
    async (assignment) => {
      const data = zip({ ...TREE, 'kernel/proc.c': 'other' });
      const beside = { 'report.pdf': PDF, 'greet.c': WRONG, Makefile: 'all:\n', 'docs/Makefile': 'pdf:\n' };
      const result = await open(
        under('lab', { ...beside, ...under('xv6', { ...TREE, 'data.zip': data }) }),
        assignment,
      );
      expect(filesOf(result)).toEqual({ ...TREE, 'data.zip': data.toString('latin1') });
    },
  );
});

describe('what cannot be read says why', () => {
  const nested = (depth) => (depth === 0 ? zip(WORK) : zip({ 'a.zip': nested(depth - 1) }));
  const many = (count, make) => Object.fromEntries(Array.from({ length: count }, (_, i) => make(i)));

  it.each([
    [() => zip({ '../victim': 'x' }), /would lie outside its folder/],
    [() => zip({ '..\\victim': 'x' }), /would lie outside its folder/],
    [() => tarOf({ 'a/../../victim': 'x' }), /would lie outside its folder/],
    [() => tarOf({ [`${'a/'.repeat(65)}b`]: '' }), /nested more than 64 deep/],
    [() => tarOf({ a: '', 'a/b': '' }), /both a file and a folder/],
    [async () => (await tarOf({ ...WORK, 'b.c': 'x' })).subarray(0, 1024), /cut short/],
    [() => zip(WORK).subarray(0, -30), /cut short/],
    [() => renamed(zip(WORK), gzipSync(RIGHT).subarray(-8, -4).toString('latin1'), 'oops'), /checksum is wrong/],
    [() => nested(8), /nested more than 8 deep/],
    [() => zip(many(101, (i) => [`${i}.zip`, zip({ a: '' })])), /more than 100 archives/],
    [() => zip(many(20_001, (i) => [`${i}`, ''])), /more than 20,000 files/],
    [() => '', /lab.zip is empty/],
    [() => zip({}), /holds no files/],
    [() => zip({ 'greet.c': '' }), /greet.c is empty/],
    [() => Buffer.from('7z\xbc\xaf\x27\x1c', 'latin1'), /is a 7z archive/],
    [() => zip({ 'try.c': WRONG, 'a.rar': 'Rar!\x1a\x07\0' }), /a.rar is a RAR archive/],
    [() => zip({ 'starter/greet.c': WRONG, 'a.zip': 'PK\x03\x04' }), /a.zip is damaged/],
    [() => PDF, /lab.zip is a PDF/],
    [() => zip({ 'word/document.xml': '', '[Content_Types].xml': '' }), /Word/],
    [() => zip({ README: 'hello', _greet: '\x7fELF', 'greet.o': '' }), /README is text.*_greet is a compiled program/],
    [() => zip({ 'v1/greet.c': WRONG, 'v2/greet.c': RIGHT }), /v1\/greet.c and v2\/greet.c differ/],
    [() => zip({ 'greet-1.c': WRONG, 'greet-2.c': RIGHT }), /either could be greet.c/],
  ])('case %#', async (make, message) => expectUnreadable(await openFile(make()), message));

  it('for two different trees', async () => {
    const files = { ...under('a', TREE), ...under('b', { ...TREE, 'kernel/proc.c': 'other' }) };
    expectUnreadable(await open(files, { kernel: 'tree' }), /a and b differ/);
  });

  it.runIf(hasTools)('for an encrypted zip, and for a zip cut short just after another that it stores', async () => {
    expectUnreadable(await openFile(hostZip('-P secret', WORK)), /encrypted zip/);
    expectUnreadable(await openFile(hostZip('-0', { 'a.zip': zip(WORK) }).subarray(0, -30)), /cut short/);
  });

  it('for archives that together expand too far', async () => {
    const at = folder({ 'a.gz': gzipSync(Buffer.alloc(600_000)) });
    const [extractor, file] = [new Extractor(at(), 2 ** 20), hostMember(at('a.gz'), 'a.gz', statSync(at('a.gz')))];
    expect(await extractor.open(file, true)).toMatchObject([{ path: 'a', size: 600_000 }]);
    expectUnreadable(await extractor.open(file, true).catch((error) => error), /expand to more than 1 MiB/);
  });

  it('for a huge folder', async () => {
    const at = folder({ 'work/big': '', 'work/greet.c': RIGHT, 'into/.keep': '' });
    truncateSync(at('work/big'), 2 ** 33);
    await expect(unpack(at('work'), at('into'), { replace: [] })).rejects.toThrow(/more than 256 MiB/);
  });

  it.each(['in', 'in/sub', 'in/sub/greet.c'])('for no permission to read %s', (path) => {
    const at = folder({ 'in/sub/greet.c': RIGHT });
    mkdirSync(at('into'));
    for (const [each, mode] of [
      ['..', 0o711],
      ['', 0o755],
      ['into', 0o777],
      [path, 0],
    ])
      chmodSync(at(each), mode);
    // Root may read anything, so the child gives that up once it has loaded the code.
    const code = `const { unpack } = await import(${JSON.stringify(inProject('dist/grader/submission.js'))});
      if (process.getuid() === 0) process.setuid(65534);
      await unpack('in', 'into', { replace: [] }).catch((error) => console.log(error.name, error.message));`;
    const said = execFileSync(process.execPath, ['--input-type=module', '-e', code], { cwd: at(), encoding: 'utf8' });
    chmodSync(at(path), 0o700);
    expect(said).toMatch(/^UnreadableError .*permission to read (in|sub|sub\/greet.c) is denied/);
  });

  it('in xv6 test, which gives no score', async () => {
    const { exitCode, stdout, stderr } = await cli(['test', SPEC, '--dir', folder({ 'lab.pdf': PDF })()]);
    expect([exitCode, stdout, stderr]).toEqual([2, '', expect.stringContaining('lab.pdf is a PDF document')]);
  });
});

describe.runIf(hasTools)('a right answer in random nestings of every form', () => {
  const FORMS = [
    ['zip', zip],
    ['zip', (files) => padded(zip({ '/': '', ...files }))],
    ['zip', (files) => padded(Buffer.from('junk'), zip(under('', files)))],
    [
      'zip',
      (files) =>
        zip(Object.fromEntries(Object.entries(files).map(([path, bytes]) => [path.replaceAll('/', '\\'), bytes]))),
    ],
    ['zip', (files) => hostZip('-fz -0', files)],
    ['tar', (files) => tarOf(under('PK', files))],
    ['tar', (files) => packedBy('tar --format=pax -cf ../out .', files)],
    ['tgz', async (files) => padded(gzipSync(await tarOf(files)))],
    ['tar.xz', async (files) => filtered('xz', await tarOf(files), '-0')],
    ['tar.bz2', async (files) => filtered('bzip2', await tarOf(files))],
    ['tar.zst', async (files) => filtered('zstd', await tarOf(files))],
    ['zip.gz', (files) => gzipSync(zip(files))],
  ];
  const CLUTTER = [{}, { README: 'hi' }, { 'docs/r.pdf': PDF }, { '.git/HEAD': 'x', '__MACOSX/._a': 'x' }];

  async function archived(random, files, name) {
    const [ending, pack] = random.pick(FORMS);
    return { [`${name}.${random.oneIn(4) ? 'zip' : ending}`]: await pack(files) };
  }

  /** Returns one file, which is the source itself or an archive. */
  async function handIn(random) {
    const name = random.pick(['greet.c', 'Greet.c', 'greet.C', 'greet-1.c', 'greet (2).c', 'greet.c.txt', 'main.c']);
    let files = random.oneIn(6) ? { [`${name}.gz`]: gzipSync(RIGHT) } : { [name]: RIGHT };
    for (let layers = random.below(4); layers > 0; layers--) {
      if (random.oneIn(2)) files = under(random.pick(['lab 1', 'José/src']), files);
      files = await archived(random, { ...files, ...random.pick(CLUTTER) }, 'lab');
    }
    return Object.entries(files)[0];
  }

  it.each([
    ['a folder each', (i, name) => `student${i}/${name}`],
    ['Canvas', (i, name) => `student${i}${i % 3 ? '' : '_LATE'}_${100 + i}_${900 + i}_${name}`],
    ['Moodle', (i, name) => `student${i}_${100 + i}_assignsubmission_file${i % 2 ? '' : '_'}/${name}`],
    ['flat Moodle', (i, name) => `student${i}_${100 + i}_assignsubmission_file_${name}`],
  ])('gets the full score from %s', async (layout, pathOf) => {
    const random = new Random(layout.length + layout.charCodeAt(0));
    const names = Array.from({ length: 8 }, (_, i) => `student${i}`);
    let files = {};
    for (const i of names.keys()) {
      const [name, bytes] = await handIn(random);
      files[pathOf(i, name)] = bytes;
    }
    if (layout !== 'a folder each')
      for (let layers = random.below(3); layers > 0; layers--) files = await archived(random, files, 'class');
    const at = folder(under('in', files));
    const { scores } = await grade({ spec: SPEC, submissions: [at('in/*')], out: at('out') });
    expect(scores.map(({ name, score, error }) => [name.slice(0, 8), score ?? error])).toEqual(
      names.map((name) => [name, 5]),
    );
  });
});
