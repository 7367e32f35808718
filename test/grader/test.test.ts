import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { execa } from 'execa';
import { beforeAll, describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { formatReport, init, test, watch } from '../../dist/index.js';
import { cli, folder, has, inProject, program, riscvProgram, XV6 } from '../support/host.js';
import { assignment, verdictsOf } from './support.js';

/** An environment with xv6 and these scripts on the PATH. */
function withCommands(scripts = {}) {
  const at = folder();
  for (const [name, text] of Object.entries({ xv6: `exec "${process.execPath}" "${XV6}" "$@"`, ...scripts }))
    writeFileSync(at(name), `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  return { PATH: `${at()}:${process.env.PATH}`, GITHUB_STEP_SUMMARY: '' };
}

const ACT = `switch (argv[1][0]) {
  case 'h': printf("right\\n"); for (;;) {}
  case 'f': for (static char line[4096];;) write(1, line, sizeof line);
  case 'k': printf("right\\n"); *(volatile int *)0x7000000 = 0; break;
  case 'd': { int ends[2]; pipe(ends); read(ends[0], ends, 1); break; }
  case 'p': kill(1); pause(5); break;
  case 'b': printf("a\\r\\n\\033[2J\\377<&]]>\`\`\` \\nok 1"); break;
  case 's': exit(7);
}`;

const CASES = {
  exact: ['passed', { run: ['echo a', 'cat', 'echo c'], stdin: 'b\n', expect: 'a\nb\nc\n', points: 0.1 }],
  lines: ['passed', { run: 'cat data', match: ['^one$', 'w'], reject: 'three', points: 0.2 }],
  writes: ['passed', { run: 'echo x > f; rm data', files: { f: 'x\n', '/echo': true, data: false } }],
  'fresh disk': ['passed', { run: 'echo', files: { f: false, data: 'one\ntwo\n' } }],
  status: ['passed', { run: ['echo', 'echo | act s'], status: 7, syscalls: 'exit' }],
  'meant to be killed': ['passed', { run: 'act k', status: 'killed' }],
  replaced: ['passed', { run: 'mine', expect: 'staff\n' }],
  'no line': ['wrong-output', { run: 'echo a', match: '^b' }],
  'bad line': ['wrong-output', { run: 'echo a', reject: 'a' }],
  'no program': ['wrong-output', { run: 'absent', reject: 'FAILED' }],
  'wrong status': ['wrong-output', { run: 'act s', status: 0 }],
  'wrong file': ['wrong-output', { run: 'echo y > f', files: { f: 'x\n' } }],
  "only the shell's call": ['wrong-output', { run: 'echo', syscalls: ['write', 'fork'] }],
  'it\'s <"#bytes">': ['wrong-output', { run: 'act b', expect: 'a\n' }],
  secret: ['wrong-output', { run: 'echo a', expect: 'the answer\n', visibility: 'hidden' }],
  hangs: ['timeout', { run: 'act h', expect: 'right\n', timeout: 0.05 }],
  floods: ['timeout', { run: 'act f', timeout: 1000 }],
  deadlocks: ['timeout', { run: 'act d' }],
  crashes: ['killed', { run: 'act k', match: 'right' }],
  panics: ['panic', { run: 'act p' }],
  'broken, with a tool of its name': ['build-error', { run: 'echo a | wc', match: '1' }],
};
const pick = (index) => Object.fromEntries(Object.entries(CASES).map(([name, row]) => [name, row[index]]));

describe('a folder of C files', () => {
  const at = folder({
    'staff/xv6.yaml': assignment(pick(1), { target: 'riscv', add: ['data'], replace: { 'mine.c': 'theirs.c' } }),
    'staff/data': 'one\ntwo\n',
    'staff/theirs.c': riscvProgram('printf("staff\\n");'),
    'my work/act.c': riscvProgram(ACT),
    'my work/mine.c': 'untouched',
    'my work/wc.c': 'int main( {',
    'my work/zeros.c': 'char huge[20000000] = {1};',
  });
  let report;
  const named = (name) => report.tests.find((each) => each.name.includes(name));
  beforeAll(async () => void (report = await test({ spec: at('staff'), dir: at('my work') })));

  it('gets a verdict for each way to end', () => {
    expect(verdictsOf(report)).toEqual(pick(0));
    expect(report).toMatchObject({ score: 5.3, maxScore: 19.3, passed: false, kernel: 'builtin' });
    expect(report.buildErrors).toEqual([
      expect.stringMatching(/^wc.c does not compile:\nwc.c:1:\d+: error/),
      expect.stringMatching(/^zeros.c does not compile within the limits/),
    ]);
    expect(named('crashes').notices[0]).toMatch(/killed in main/);
  });

  it('is left as it was', () => {
    expect(readdirSync(at('my work'))).toEqual(['act.c', 'mine.c', 'wc.c', 'zeros.c']);
    expect(readFileSync(at('my work/mine.c'), 'utf8')).toBe('untouched');
  });

  it('shows control bytes in the diff', () =>
    expect(named('bytes').diff.split('\n').slice(3)).toEqual([
      '-a',
      '+a\\r',
      '+\\x1b[2J\\xff<&]]>```\\x20',
      '+ok 1',
      '\\ No newline at end of file',
    ]));

  it('replays a failure with one command', async () => {
    const { replay, diff } = named('bytes');
    const script = `${replay} --format tap --output report`;
    const env = { ...withCommands(), GITHUB_STEP_SUMMARY: at('summary') };
    const { stdout, exitCode } = await execa('sh', ['-c', script], { cwd: at(), env, reject: false });
    expect([exitCode, stdout.includes(diff.replace(/^/gm, '      '))]).toEqual([1, true]);
    expect(readFileSync(at('report'), 'utf8')).toContain('1..1\n');
    expect(readFileSync(at('summary'), 'utf8')).toMatch(/^## assignment: 0\/1 points[^]*\n````text\n/);
  });

  it.each(['pretty', 'json', 'junit', 'tap', 'gradescope', 'markdown'])('has its versions in %s', (format) => {
    const text = formatReport(report, { format });
    expect(text).toMatch(/xv6 \d+\.\d+[^]*clang \d+\.\d+/);
    expect(text).not.toMatch(/(?![\n\t])\p{Cc}/u);
    expect(text.includes('the answer')).toBe(['json', 'gradescope'].includes(format));
    expect(formatReport(report, { format, showHidden: true })).toContain('the answer');
  });

  it("keeps a guest's text from passing for a line of TAP", () => {
    const points = formatReport(report, { format: 'tap' }).match(/^\s*(not )?ok\b.*/gm);
    expect(points).toHaveLength(report.tests.length);
    expect(points).toContain('not ok 14 - it\'s <"\\#bytes">');
  });

  it.skipIf(!has('python3'))('is well-formed as JUnit', async () => {
    const script = `import sys, xml.etree.ElementTree as E; print(E.parse(sys.stdin).findall('.//failure')[6].text)`;
    const { stdout } = await execa('python3', ['-c', script], { input: formatReport(report, { format: 'junit' }) });
    expect(stdout).toContain(named('bytes').diff);
  });

  it('has the fields that Gradescope reads', () => {
    const results = JSON.parse(formatReport(report, { format: 'gradescope' }));
    expect(results).toMatchObject({ score: 5.3, output_format: 'text' });
    const secret = { name: 'secret', score: 0, max_score: 1, status: 'failed', visibility: 'hidden' };
    expect(results.tests[14]).toMatchObject({ ...secret, output_format: 'text' });
  });
});

describe('a fault in the set-up gives no score', () => {
  const at = folder({ 'xv6.yaml': assignment({ a: { run: 'p', syscalls: 'frok' } }), 'p.c': program('') });

  it('with no compiler', async () => {
    const { exitCode, stdout, stderr } = await cli(['test', '--toolchain', 'none-', '--output', 'r'], { cwd: at() });
    expect([exitCode, stdout, existsSync(at('r'))]).toEqual([3, '', false]);
    expect(stderr).toMatch(/cannot run none-gcc\nInstall/);
  });

  it.each([
    [{}, /xv6.yaml:6: x86 has no system call "frok"/],
    [{ filter: 'b' }, /no test has "b" in its name/],
    [{ jobs: 0 }, /--jobs cannot be 0/],
    [{ spec: at('xv6.yaml'), dir: at('none') }, /cannot read .*none/],
  ])('with %j', (options, message) => expect(test({ dir: at(), ...options })).rejects.toThrow(message));
});

it('init makes an assignment that passes, and watch tests it again after a change', async () => {
  const at = folder();
  const { written } = await init({ dir: at() });
  expect(parse(readFileSync(written[2], 'utf8')).jobs.test.steps.at(-1)).toEqual({ run: 'xv6 test' });
  await expect(init({ dir: at() })).rejects.toThrow(/xv6.yaml is there already/);

  const stop = new AbortController();
  const edits = [() => writeFileSync(at('xv6.yaml'), 'tests: 3'), () => stop.abort()];
  const seen = [];
  for await (const result of watch({ dir: at(), jobs: 1, signal: stop.signal })) {
    seen.push(result.score ?? result.message);
    edits.shift()();
  }
  expect(seen).toEqual([10, expect.stringMatching(/:1: "tests" must be a list/)]);
});

it('the example for Slurm grades and merges', async () => {
  // It runs each job at once, where Slurm would queue it.
  const sbatch = `case "$*" in *--wrap=*) eval "\${2#--wrap=}"; exit;; esac
    script=$(cat); export "\${5#--export=ALL,}"; shift 6
    for i in $(seq $SHARDS); do SLURM_ARRAY_TASK_ID=$i SLURM_CPUS_PER_TASK=1 sh -c "$script" job "$@" >&2; done; echo 7`;
  const at = folder({ 'xv6.yaml': assignment({ a: { run: 'p' } }), 'a b.zip': '', 'c.zip': '' });
  await execa(inProject('examples/cluster/slurm.sh'), ['2', 'xv6.yaml', 'a b.zip', 'c.zip'], {
    cwd: at(),
    env: withCommands({ sbatch }),
  });
  expect(readFileSync(at('grades/scores.csv'), 'utf8')).toMatch(/\na b,0,1,build-error,0\r\nc,0,/);
});

it("the example's autograder writes Gradescope's results", async () => {
  const at = folder();
  cpSync(inProject('examples/upper'), at('source'), { recursive: true });
  cpSync(at('source/submissions/ignores-files'), at('submission/top folder'), { recursive: true });
  mkdirSync(at('results'));
  const env = { ...withCommands(), AUTOGRADER: at() };
  await execa(inProject('examples/gradescope/run_autograder'), { env });
  expect(JSON.parse(readFileSync(at('results/results.json'), 'utf8')).score).toBe(5);
});
