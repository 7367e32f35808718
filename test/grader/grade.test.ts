import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { execa } from 'execa';
import { beforeAll, describe, expect, it } from 'vitest';
import { ASSIGNMENT, generate } from '../../bench/submissions.js';
import { makeRoster } from '../../dist/grader/roster.js';
import { grade, merge } from '../../dist/index.js';
import { cli, folder, inProject, XV6 } from '../support/host.js';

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
