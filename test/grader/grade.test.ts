import { existsSync, mkdirSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';
import { beforeAll, describe, expect, it } from 'vitest';
import { ASSIGNMENT, generate, zip } from '../../bench/submissions.js';
import { makeRoster } from '../../dist/grader/roster.js';
import { unpack } from '../../dist/grader/submission.js';
import { FailureError, grade, merge } from '../../dist/index.js';
import { cli, folder, inProject, XV6 } from '../support/host.js';
import { tar } from '../support/tar.js';

const contentsOf = (out) =>
  ['scores.csv', ...readdirSync(`${out}/reports`).map((name) => `reports/${name}`)].map((name) => [
    name,
    readFileSync(`${out}/${name}`, 'utf8'),
  ]);

describe('a small class', () => {
  const at = folder({ 'xv6.yaml': ASSIGNMENT });
  let [generated, options, first] = [];
  beforeAll(async () => {
    generated = await generate(at('in'), 7);
    options = { spec: at('xv6.yaml'), submissions: generated.map(({ path }) => path), jobs: 2 };
    first = await grade({ ...options, out: at('first') });
  });

  it('gets the scores that it should, in a table that no spreadsheet would run', () => {
    expect(first.scores.map(({ name, score }) => [name, score])).toEqual(
      generated.map(({ name, score }) => [name, score]),
    );
    expect(readFileSync(first.csv, 'utf8').split('\r\n').slice(0, 5)).toEqual([
      `submission,score,max_score,status,greets,"'=by name, twice"`,
      '000-right,5,5,passed,3,2',
      '001-partly,3,5,failed,3,0',
      '002-hangs,0,5,failed,0,0',
      '003-unbuilt,0,5,build-error,0,0',
    ]);
  });

  it('gets the same reports from merged shards, and none until all are there', async () => {
    const folders = [at('one'), at('two')];
    await grade({ ...options, shard: '1/2', out: folders[0], jobs: 1 });
    await expect(merge({ folders: [folders[0]] })).rejects.toThrow('of 2 shards, these have not finished: 2');
    await grade({ ...options, submissions: options.submissions.toReversed(), shard: '2/2', out: folders[1], jobs: 1 });
    expect((await cli(['merge', ...folders, '--out', at('merged')])).exitCode).toBe(0);
    expect(contentsOf(at('merged'))).toEqual(contentsOf(at('first')));

    await grade({ ...options, submissions: [options.submissions[0]], shard: '2/2', out: folders[1] });
    await expect(merge({ folders, out: at('mixed') })).rejects.toThrow(/are of different gradings/);
  });

  it('resumes after an interruption, and grades again what has changed', async () => {
    mkdirSync(at('tmp'));
    const args = [XV6, 'grade', options.spec, ...options.submissions, '--out', at('resumed'), '--jobs', '1'];
    const child = execa(process.execPath, args, { reject: false, env: { TMPDIR: at('tmp') } });
    child.stderr.on('data', (text) => text.includes('[3/7]') && child.kill('SIGTERM'));
    expect([(await child).exitCode, readdirSync(at('tmp')), existsSync(at('resumed/scores.csv'))]).toEqual([
      143,
      [],
      false,
    ]);

    writeFileSync(at('in/000-right/notes'), 'new');
    const resumed = [];
    await grade({ ...options, out: at('resumed'), onProgress: (each) => each.resumed && resumed.push(each.name) });
    expect(resumed.sort().slice(0, 2)).toEqual(['001-partly', '002-hangs']);
    expect(readFileSync(at('resumed/scores.csv'))).toEqual(readFileSync(first.csv));
  });

  it('has no score, and exit 3, with no compiler; and a warning with no bubblewrap', async () => {
    const args = ['grade', options.spec, options.submissions[0], '--out', at('first'), '--toolchain', 'none-'];
    const { exitCode, stderr } = await cli(args, { env: { PATH: at('none') } });
    expect([exitCode, stderr]).toEqual([
      3,
      expect.stringMatching(/warning: bubblewrap[^]*no score for 1 submission: cannot run none-gcc/),
    ]);
    expect(readFileSync(first.csv, 'utf8')).toContain('\n000-right,,5,setup-error,,\r\n');
    expect(existsSync(at('first/reports/000-right.json'))).toBe(false);
  });
});

it('the example gives each of its submissions the verdicts that it was written to get', async () => {
  const example = (path) => inProject(`examples/upper/${path}`);
  const submissions = readdirSync(example('submissions')).map((name) => example(`submissions/${name}`));
  const out = folder();
  const { scores } = await grade({ spec: example('xv6.yaml'), submissions, out: out() });
  const verdicts = (name) => [
    ...new Set(JSON.parse(readFileSync(out(`reports/${name}.json`), 'utf8')).tests.map(({ verdict }) => verdict)),
  ];
  expect(scores.map(({ name, score }) => [name, score, ...verdicts(name)])).toEqual([
    ['crashes', 0, 'killed'],
    ['does-not-compile', 0, 'build-error'],
    ['ignores-files', 5, 'passed', 'wrong-output'],
    ['never-ends', 0, 'timeout'],
    ['right', 10, 'passed'],
  ]);
});

describe('unpacking', () => {
  async function open(contents, assignment = {}) {
    const at = folder({ archive: await contents, 'box/into/.keep': '', 'box/victim': 'safe' });
    const result = await unpack(at('archive'), at('box/into'), { replace: [], ...assignment }).catch((error) => error);
    expect([readdirSync(at('box')), readFileSync(at('box/victim'), 'utf8')]).toEqual([['into', 'victim'], 'safe']);
    return result;
  }
  const megabyte = gzipSync(Buffer.alloc(2 ** 20));

  it.each([
    [() => zip({ '../victim': 'x' }), /invalid relative path/],
    [() => zip({ '..\\victim': 'x' }), /invalid relative path/],
    [() => tar([{ name: 'a/../../victim', text: 'x' }]), /would lie outside its folder/],
    [() => tar([{ name: `${'a/'.repeat(65)}b` }]), /nested more than 64 deep/],
    [() => tar([{ name: 'a' }, { name: 'a/b' }]), /cannot be unpacked/],
    [async () => gzipSync(await tar([{ name: 'a', text: 'x'.repeat(9999) }])).subarray(0, 60), /unexpected end/i],
    [() => Buffer.concat(Array(257).fill(megabyte)), /more than 256 MiB/],
    [() => '', /it is empty/],
    [() => 'int main;', /not a zip or tar.gz/],
  ])("refuses a bad archive as the student's fault, case %#", async (make, message) => {
    const error = await open(make());
    expect(error).toBeInstanceOf(FailureError);
    expect(error.message).toMatch(message);
  });

  it('refuses a huge folder', async () => {
    const at = folder({ 'work/big': '', 'into/.keep': '' });
    truncateSync(at('work/big'), 2 ** 33);
    await expect(unpack(at('work'), at('into'), { replace: [] })).rejects.toThrow(/more than 256 MiB/);
  });

  it('writes through no link', async () => {
    const links = [
      { name: 'up', type: 'symlink', linkname: '..' },
      { name: 'hard', type: 'link', linkname: '../victim' },
    ];
    const { notes } = await open(tar([...links, { name: 'up/victim', text: 'x' }, { name: 'hard', text: 'x' }]));
    expect(notes).toEqual(['links and special files are left out, such as up.']);
  });

  it.each([
    [['a.c', 'sub/b.c'], {}, 'into'],
    [['lab/v2/a.c', '__MACOSX/lab/._a.c', '.DS_Store', 'README'], {}, 'v2'],
    [['lab/user/a.c'], { programs: ['user/a.c'] }, 'lab'],
  ])('finds the top of %j', async (paths, assignment, top) =>
    expect(basename((await open(zip(Object.fromEntries(paths.map((path) => [path, '']))), assignment)).folder)).toBe(
      top,
    ),
  );
});

it.each([
  [
    ['in/b.zip', 'in/a.tar.gz'],
    ['a', 'b'],
  ],
  [
    ['ann/lab.zip', 'bob/lab.tgz'],
    ['ann', 'bob'],
  ],
  [
    ['a.zip', 'a.tgz', 'A.zip', '.b'],
    ['A.zip', '_b', 'a.tgz', 'a.zip~2'],
  ],
])('submissions %j are named %j', async (paths, names) => {
  const at = folder(Object.fromEntries(paths.map((path) => [path, ''])));
  expect((await makeRoster(paths.map((path) => at(path)))).map(({ name }) => name)).toEqual(names);
});
