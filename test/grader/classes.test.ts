import { execFileSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { beforeAll, describe, expect, it } from 'vitest';
import { parseLmsName } from '../../dist/grader/handin/lms-names.js';
import { makeRoster } from '../../dist/grader/roster.js';
import { expandWildcards } from '../../dist/host/wildcards.js';
import { grade, merge, test } from '../../dist/index.js';
import { padded, under, zip } from '../support/archives.js';
import { cli, folder, has, inProject, program } from '../support/host.js';

const spec = inProject('test/cases/handins/xv6.yaml');
const RIGHT = program('printf(1, GREETING);', '#include "words.h"');
const WORK = { 'greet.c': RIGHT, 'words.h': '#define GREETING "hi\\n"' };
const read = (path) => readFileSync(path, 'utf8');
const rowsOf = ({ scores }) => scores.map(({ name, score, status }) => [name, score ?? status]);
const reportsOf = (out) => readdirSync(`${out}/reports`).map((name) => [name, read(`${out}/reports/${name}`)]);

it.each([
  ['lovelaceada_LATE_1815_99_a_1_2_b-1.c', 'Canvas', 'lovelaceada', '1815', true, 'a_1_2_b-1.c'],
  ['garcíajosé_7_text.html', 'Canvas', 'garcíajosé', '7', false, 'text.html'],
  ['LATE_anon_x3Kp9_99_a.c', 'Canvas', 'anon', 'x3Kp9', true, 'a.c'],
  ['Ada Lovelace_1815_assignsubmission_file_', 'Moodle', 'Ada Lovelace', '1815', false, ''],
  ['Ada Lovelace_1815_assignsubmission_file_a_1.c', 'Moodle', 'Ada Lovelace', '1815', false, 'a_1.c'],
  ['Default group_assignsubmission_onlinetext', 'Moodle', 'Default group', '', false, ''],
])('%s is parsed', (text, platform, name, id, isLate, file) =>
  expect(parseLmsName(text)).toMatchObject({ student: { platform, name, id, isLate }, file }),
);

describe('a Canvas class', () => {
  const files = {
    'leeann_101_901_lab.zip': zip(WORK),
    'leeann_LATE_102_902_greet-2.c': RIGHT,
    'leeann_LATE_102_903_words-1.h': '#define GREETING "ho\\n"',
    'ngbob_103_904_lab.zip': zip(WORK).subarray(0, 99),
    'ozcat_104_link.html': '<html><meta http-equiv="Refresh"></html>',
  };
  const ROWS = [
    ['leeann_101', 5],
    ['leeann_102', 0],
    ['ngbob', 'unreadable'],
    ['ozcat', 'unreadable'],
  ];
  const at = folder({ 'submissions.zip': padded(zip(files)), ...under('lab1', files) });
  const options = { spec, submissions: [at('submissions.zip')] };
  let first;
  beforeAll(
    async () => void (first = await cli(['grade', spec, at('submissions.zip'), '--out', at('first'), '--json'])),
  );

  it('has a row for each student, and says why some have no score', () => {
    const report = JSON.parse(first.stdout);
    expect([first.exitCode, rowsOf(report)]).toEqual([0, ROWS]);
    expect(read(report.csv)).toContain('\r\nleeann_102,0,5,failed,0\r\nngbob,,5,unreadable,\r\n');
    const texts = [
      first.stderr,
      report.scores[2].error.message,
      read(at('first/reports/ngbob.txt')),
      read(at('first/reports/ngbob.json')),
    ];
    for (const text of texts) expect(text).toContain('lab.zip is damaged or cut short');
    expect(read(at('first/reports/ozcat.txt'))).toContain('a text entry or a link');
  });

  it.each(['lab1', 'lab1/*'])('has the same rows as %s', async (path) =>
    expect(rowsOf(await grade({ spec, submissions: [at(path)], out: folder()() }))).toEqual(ROWS),
  );

  it('resumes', async () => {
    const resumed = [];
    await grade({ ...options, out: at('first'), onProgress: (each) => each.resumed && resumed.push(each.name) });
    expect(resumed.sort()).toEqual(['leeann_101', 'leeann_102']);
  });

  it('gets the same reports from merged shards', async () => {
    for (const i of [1, 2]) await grade({ ...options, shard: `${i}/2`, out: at(`shard${i}`) });
    expect((await cli(['merge', at('shard?'), '--out', at('merged')])).exitCode).toBe(0);
    expect(reportsOf(at('merged'))).toEqual(reportsOf(at('first')));
    expect(read(at('merged/scores.csv'))).toBe(read(at('first/scores.csv')));
  });

  it('is merged into a table even if a shard had a fault in its set-up', async () => {
    await grade({ ...options, shard: '1/2', out: at('broken'), toolchain: 'none-' });
    await grade({ ...options, shard: '2/2', out: at('broken') });
    expect((await cli(['merge', at('broken'), '--out', at('partial')])).exitCode).toBe(3);
    expect(read(at('partial/scores.csv'))).toContain(
      'leeann_101,,5,setup-error,\r\nleeann_102,0,5,failed,0\r\nngbob,,5,unr',
    );
  });

  it.each(['submissions.zip', 'lab1'])('is tested only one student at a time, in %s', async (path) => {
    await expect(test({ spec, dir: at(path) })).rejects.toThrow('it is a Canvas download of 4 students');
    expect((await test({ spec, dir: at(`${path}/leeann_101`) })).score).toBe(5);
    expect(read(at('first/reports/leeann_102.txt'))).toContain(`--dir ${at('submissions.zip/leeann_102')} `);
  });
});

describe('a Moodle class', () => {
  const at = folder({
    'CS1-lab-7.zip': zip({
      ...under('José Ruiz_11_assignsubmission_file', WORK),
      'José Ruiz_11_assignsubmission_onlinetext/onlinetext.html': '<p>Done</p>',
      'Ann Lee_12_assignsubmission_file_/../x': '',
      'index.txt': '',
    }),
  });
  let report;
  const notices = [];
  beforeAll(async () => {
    report = await grade({ spec, submissions: [at('*.zip')], out: at('out'), onNotice: (text) => notices.push(text) });
  });

  it('joins the folders of one student, and tells of files that belong to nobody', () => {
    expect(rowsOf(report)).toEqual([
      ['Ann Lee', 'unreadable'],
      ['José Ruiz', 5],
    ]);
    expect(notices.join()).toContain('such as index.txt');
  });

  it('has a second table that Excel takes for UTF-8', () =>
    expect([read(report.csv), read(report.excelCsv)]).toEqual([
      expect.stringMatching(/^submission,score,max_score,status,greets\r\n.*\r\nJosé Ruiz,5,5,passed,5\r\n$/),
      `\ufeff${read(report.csv)}`,
    ]));

  it.runIf(has('python3')).each(['utf-8', 'utf-8-sig'])('has a table that Python reads as %s', (encoding) => {
    const code = `import csv, json, sys
print(json.dumps([[r['submission'], r['score']] for r in csv.DictReader(open(sys.argv[1], encoding='${encoding}'))]))`;
    expect(JSON.parse(execFileSync('python3', ['-c', code, report.csv]))).toEqual([
      ['Ann Lee', ''],
      ['José Ruiz', '5'],
    ]);
  });
});

it("a class is not held to one student's limits", async () => {
  const paths = Array.from({ length: 20_100 }, (_, i) => `S${i % 201}_${i % 201}_assignsubmission_file/${i}.c`);
  const at = folder({ 'class.zip': zip(Object.fromEntries(paths.map((path) => [path, 'x']))) });
  const { scores } = await grade({ spec, submissions: [at('class.zip')], shard: '1/201', out: at('out') });
  expect(scores).toMatchObject([{ name: 'S0', status: 'build-error' }]);
});

it.each([
  [['greet.c', 'in_101_201_a.c', 'out_102_202_b.c']],
  [['src/greet.c', 'in_101_201_a.c', 'out_102_202_b.c']],
  [['lab.zip', 'in_101_201_a.txt', 'out_102_202_b.txt']],
  [['part_1_1_head.c', 'part_2_1_tail.c']],
  [['leeann_101_901_greet.c', 'leeann_101_902_words.h']],
  [['greet.c', 'Ann Lee_12_assignsubmission_file/greet.c']],
])("a student's own zip of %j is no class", async (paths) => {
  const at = folder({ 'ann.zip': zip(Object.fromEntries(paths.map((path) => [path, 'x']))) });
  expect((await makeRoster([at('ann.zip')])).map(({ name }) => name)).toEqual(['ann']);
});

it("files that only look like one student's uploads keep a row each", async () => {
  const names = ['cs_101_1_ann', 'cs_101_1_bob', 'cs_102_1_cat'];
  const at = folder(Object.fromEntries(names.map((name) => [`submissions/${name}.zip`, ''])));
  expect((await makeRoster(await expandWildcards([at('submissions/*')]))).map(({ name }) => name)).toEqual(names);
});

it('a folder that version 0.1.0 wrote is merged, and resumed', async () => {
  const at = folder();
  cpSync(inProject('test/cases/grades-0.1.0'), at(), { recursive: true });
  const table = read(at('grades/scores.csv'));
  expect(read((await merge({ folders: [at('grades')], out: at('merged') })).csv)).toBe(table);
  expect(reportsOf(at('merged'))).toEqual(reportsOf(at('grades')));

  // That version could not read the padded zip, and gave it a zero.
  expect((await cli(['grade', 'xv6.yaml', 'in/*'], { cwd: at() })).exitCode).toBe(0);
  expect(read(at('grades/scores.csv'))).toBe(table.replace('cat,0,5,build-error,0', 'cat,5,5,passed,5'));
});

it.each([
  ['*', ['a', 'b*', 'b1', 'c[1].zip']],
  ['b*', ['b*']],
  ['?1', ['b1']],
  ['c[1].*', ['c[1].zip']],
  ['*/x.c', ['a/x.c']],
  ['*/', ['a/']],
  ['.*', ['.hidden']],
  ['none*', ['none*']],
])('the wildcard %s gives %j', async (pattern, paths) => {
  const at = folder({ 'a/x.c': '', 'b*': '', b1: '', 'c[1].zip': '', '.hidden': '' });
  expect(await expandWildcards([at(pattern)])).toEqual(paths.map((path) => at(path)));
});
