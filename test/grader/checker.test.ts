import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { runTest } from '../../dist/grader/run-test.js';
import { formatReport, grade, test } from '../../dist/index.js';
import checkShares from '../../examples/stride-lab/shares.mjs';
import { cli, folder, has, riscvProgram } from '../support/host.js';
import { assignment, makefile, standInToolchain, tinyTree } from './support.js';

const returning = (result) => `export default async (run) => (${result});`;

it('a checker sees the run, and its share of the points is in every format and in the table', async () => {
  const at = folder({
    'xv6.yaml': assignment(
      {
        sees: { run: ['mkdir d', 'echo é > d/f', 'three'], checker: 'sees.mjs', points: 10 },
        'fails first': { run: 'three', expect: 'no', checker: 'throws.mjs' },
        praised: { run: 'three', checker: 'full.mjs' },
        secret: { run: 'three', checker: 'hush.mjs', visibility: 'hidden', points: 2 },
      },
      { target: 'riscv', programs: ['three.c'] },
    ),
    'sees.mjs': `import { score } from './lib/score.mjs';
      ${returning(`{ score, message: JSON.stringify([run.output, run.status, run.files['d/f'], run.bytes['d/f'].length,
        run.syscalls.at(-1).name, run.syscalls.at(-1).program, run.counts.getpid]) }`)}`,
    'lib/score.mjs': 'export const score = 0.25;',
    'throws.mjs': 'throw 1;',
    'full.mjs': returning(`{ score: 1, message: 'well\\x1b done' }`),
    'hush.mjs': returning(`{ score: 0.5, message: 'HUSH' }`),
    'ann/three.c': riscvProgram('getpid(); getpid(); printf("hi\\n"); exit(3);'),
  });
  const options = { spec: at('xv6.yaml'), submissions: [at('ann')], out: at('out'), jobs: 1 };
  const { csv } = await grade(options);
  expect(readFileSync(csv, 'utf8')).toContain('ann,4.5,14,failed,2.5,0,1,1\r\n');
  const report = JSON.parse(readFileSync(at('out/reports/ann.json'), 'utf8'));
  expect(JSON.parse(report.tests[0].reason)).toEqual(['hi\n', 3, 'é\n', 3, 'exit', 'three', 2]);
  expect(report.tests.map(({ verdict }) => verdict === 'passed')).toEqual([false, false, true, false]);
  expect(formatReport(report)).toContain('pass  praised (1/1)\n      well\\x1b done');
  for (const format of ['pretty', 'junit', 'tap', 'markdown', 'gradescope']) {
    expect(formatReport(report, { format })).toContain('2.5');
    expect(formatReport(report, { format, showHidden: false })).not.toMatch(/hush/i);
  }

  writeFileSync(at('lib/score.mjs'), 'export const score = 0.5;');
  expect((await grade(options)).scores[0].score).toBe(7);
});

/** Runs a test whose guest is a stand-in, which prints its seed and the name of its image. */
function runWith(source, { builds = undefined, size = 2, checkerTimeout = 20, showHidden = false, ...keys } = {}) {
  const checker = { path: 'c.mjs', source: folder({ 'c.mjs': source })('c.mjs') };
  const run = async ({ seed, image }) => ({ verdict: 'passed', record: { output: `${seed}${image}`, bytes: {} } });
  const built = { image: ' ', kernel: 'k', broken: [] };
  return runTest(
    { name: 't', run: [], visibility: 'visible', checker: 'c.mjs', ...keys },
    builds ?? { full: built, shown: built },
    { target: {} },
    { pool: { size, run }, assignment: { checkers: new Map([['c.mjs', checker]]), checkerTimeout }, showHidden },
  );
}

it('the lowest of the seeds counts, and no seed after one that earns nothing', async () => {
  const lowest = await runWith(returning('{ score: [0.5, 1, 0.25, 0.75][+run.output] }'), { seeds: 4 });
  expect(lowest).toMatchObject({ verdict: 'wrong-output', share: 0.25, seeds: [0, 1, 2] });
  expect(await runWith(returning('{ score: [0, NaN][+run.output] }'), { seeds: 2 })).toMatchObject({ share: 0 });
});

it.each([1, 0.5])(
  'the score %d comes from the build with hidden files, and the message from the other',
  async (score) => {
    const [full, shown] = ['HUSH', 'open'].map((image) => ({ image, kernel: 'k', broken: [] }));
    const source = returning(`{ score: /HUSH/.test(run.output) ? ${score} : 0.25, message: run.output }`);
    const outcome = await runWith(source, { builds: { full, shown } });
    expect(outcome.share ?? 1).toBe(score);
    expect(JSON.stringify({ ...outcome, hiddenDetails: undefined })).not.toContain('HUSH');
  },
);

describe('a faulty checker is a set-up error', () => {
  it.each([
    ['\nexport default () => { throw new Error("oops"); };', 'threw an error at line 2: Error: oops'],
    ['export default () => new Promise(() => setTimeout(() => { throw "late"; }));', "threw an error: 'late'"],
    ['export default (', 'SyntaxError'],
    ['export const check = 1;', 'has no function'],
    ['export default () => process.exit(0);', 'ended without a result'],
    ['export default () => new Promise(() => {});', /ended without a result|did not finish/],
    [returning('{ score: 50 }'), 'it returned { score: 50 }'],
    [returning('{ score: "1" }'), 'did not return'],
    [returning('undefined'), 'it returned undefined'],
  ])('%j', (source, problem) => expect(runWith(source)).rejects.toThrow(problem));

  it('in a busy loop', () =>
    expect(runWith('export default () => { for (;;); };', { checkerTimeout: 0.3 })).rejects.toThrow(
      'the checker c.mjs of the test "t" did not finish within 0.3 seconds',
    ));

  it('whose text is for staff alone if the test is hidden', async () => {
    const errorOf = (showHidden) => runWith('throw "HUSH";', { visibility: 'hidden', showHidden }).catch(String);
    expect([await errorOf(false), await errorOf(true)].map((text) => text.includes('HUSH'))).toEqual([false, true]);
  });

  it('which leaves the row without a score', async () => {
    const spec = assignment({ t: { run: 'echo', checker: 'c.mjs' } });
    const at = folder({ 'lab/xv6.yaml': spec, 'lab/c.mjs': 'throw 1;' });
    const { exitCode, stderr } = await cli(['grade', at('lab'), at('lab'), '--out', at('out'), '--jobs', '1']);
    expect([exitCode, stderr]).toEqual([2, expect.stringContaining('the checker c.mjs of the test "t" threw')]);
    expect(readFileSync(at('out/scores.csv'), 'utf8')).toContain('lab,,1,setup-error,\r\n');
  });
});

it.runIf(has('make'))("a build cannot read a checker that lies in the student's folder", async () => {
  const at = folder({
    ...(await tinyTree()),
    Makefile: makefile('cat c.mjs; false'),
    'c.mjs': '// HUSH',
    'xv6.yaml': assignment({ t: { run: 'echo', checker: 'c.mjs' } }),
  });
  const { buildErrors } = await test({ dir: at(), toolchain: standInToolchain() });
  expect(buildErrors.join()).toContain('c.mjs: No such file');
});

it.each([
  [[300, 200, 100], 1],
  [[240, 220, 140], 0.45],
  [[200, 200, 200], 0],
  [[300, 200], 0],
  [[0, 0, 0], 0],
])("the example's checker gives the work %j a score of %d", (work, score) => {
  const output = work.map((done, i) => `tickets ${30 - 10 * i} work ${done}\n`).join('');
  expect(checkShares({ output, counts: { fork: 3 } }).score).toBe(score);
});
