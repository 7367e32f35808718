import { describe, expect, it } from 'vitest';
import { loadAssignment } from '../../../dist/grader/assignment.js';
import { init } from '../../../dist/index.js';
import { folder, has } from '../../support/host.js';
import { bootRules, examine } from './support.js';

/** This script types one command, and has a timeout of its own if it is given one. */
const TESTER = `#!/usr/bin/expect -f
set timeout [lindex $argv 1]
spawn make qemu-nox
proc prompt {} {
  expect {
    -re {\\$ $} { return }
    timeout { puts "\\nRESULT too slow" }
  }
  exit 0
}
prompt
send "[lindex $argv 0]\\n"
expect "\\n"
if {$argc > 2} { sleep [lindex $argv 2]; expect -timeout 1 "job done" } else { prompt }
send "\\x01"
send x
expect eof
`;

const boots = (args) => `cd src; ../../tester/type.exp ${args} | grep -E '^RESULT|done'; cd ..`;
function suite(tests, files = {}) {
  const all = { 'xv6.yaml': 'suite: project/tests\ntimeout: 7000', 'tester/type.exp': TESTER, ...files };
  tests.forEach((test, i) => {
    for (const [kind, text] of Object.entries({ out: '', err: '', rc: '0\n', ...test }))
      all[`project/tests/${i + 1}.${kind}`] = text;
  });
  return all;
}

describe.skipIf(!['make', 'gcc', 'perl', 'bash', 'expect'].every(has))("tests in OSTEP's format", () => {
  it('run through expect on guest time', async () => {
    const out = 'RESULT 1\r\n';
    const report = await examine(
      suite([
        { desc: 'prints a line\r\n', run: boots('"echo RESULT 1" -1'), out },
        { run: boots('"echo RESULT 2" 1'), out },
        { run: boots('"panic oops" -1'), out },
        { run: boots('halt -1'), out },
        { run: boots('halt 5000'), out: 'RESULT too slow\n' },
        { run: boots('"job 5" 1 0.1'), out: '$ job done\r\n' },
      ]),
    );
    expect(report.tests).toMatchObject([
      { name: '1: prints a line', verdict: 'passed', score: 1 },
      { name: 'test 2', verdict: 'wrong-output', diff: expect.stringContaining('+RESULT 2') },
      { verdict: 'panic', reason: 'oops' },
      { verdict: 'timeout', reason: expect.stringContaining('after 7000 s of guest time') },
      { verdict: 'passed', guestSeconds: expect.closeTo(5000, 0) },
      { verdict: 'passed' },
    ]);
  });

  it('have their pre and post files, their status and their points, and outlive a test that exits', async () => {
    const tests = [
      { pre: 'echo $WORD > note', run: 'cat note tests/data', post: 'rm note', out: 'set\ngiven\n' },
      { run: 'test -e note', rc: '1\n' },
      { run: 'exit' },
      { run: 'echo $WORD >&2; false', err: 'set\n' },
      { run: 'ls tests | grep -c out', out: '0\n', rc: '1' },
      { run: boots('echo 1'), out: 'RESULT\r\n' },
    ];
    const files = {
      'project/tests/pre': 'WORD=set\r\n',
      'project/tests/data': 'given\n',
      'xv6.yaml': 'suite: {path: project/tests, points: {1: 5}}',
    };
    const report = await examine(suite(tests, files), { Makefile: bootRules('false') });
    expect(report.tests.map(({ score, verdict, reason }) => [score, verdict, reason])).toEqual([
      [5, 'passed', undefined],
      [1, 'passed', undefined],
      [0, 'wrong-output', 'the grading script ended in the middle of this test'],
      [0, 'wrong-output', 'the exit status is 1, and 4.rc has 0'],
      [1, 'passed', undefined],
      [0, 'build-error', expect.stringContaining('make started no machine')],
    ]);
  });

  it('give no score if a file of theirs is missing', async () => {
    const files = suite([{ run: boots('echo 1') }]);
    const without = (name) => examine(Object.fromEntries(Object.entries(files).filter(([path]) => path !== name)));
    await expect(without('project/tests/1.out')).rejects.toThrow('xv6.yaml:1: there is no 1.out');
    await expect(without('tester/type.exp')).rejects.toThrow('"tester", which is missing');
  });

  it('are found by xv6 init', async () => {
    const at = folder(suite([{ run: 'true' }]));
    expect((await init({ dir: at('project') })).written).not.toContain(at('project/hello.c'));
    expect((await loadAssignment(at('project/xv6.yaml'))).tests).toMatchObject([{ name: 'test 1', points: 1 }]);
  });
});
