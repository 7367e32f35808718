import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { loadAssignment } from '../../dist/grader/assignment.js';
import { handout, test } from '../../dist/index.js';
import { cli, folder, program } from '../support/host.js';
import { assignment, verdictsOf } from './support.js';

/** Returns the names and contents of all the files in a folder, with those inside its archive. */
const everythingIn = (top) =>
  readdirSync(top, { recursive: true, encoding: 'utf8' })
    .filter((path) => statSync(`${top}/${path}`).isFile())
    .map((path) => [path, (path.endsWith('.gz') ? gunzipSync : String)(readFileSync(`${top}/${path}`))])
    .join('\n');

it('nothing of a hidden test is in the copy', () => {
  const choices = fc.record({
    visibility: fc.constantFrom('hidden', 'after_due_date', 'after_published'),
    starter: fc.constantFrom(undefined, 'tree', '.'),
    staff: fc.constantFrom('', 'tests/', 'tree/user/', '../other/'),
    isReplaced: fc.boolean(),
    isHiddenFirst: fc.boolean(),
  });
  return fc.assert(
    fc.asyncProperty(choices, async ({ visibility, starter, staff, isReplaced, isHiddenFirst }) => {
      const hidden = `  # HUSH in a comment
  - &HUSH1
    name: HUSH
    run: [pHUSH HUSH, sh < HUSH.sh] # HUSH
    stdin: &HUSH2 HUSH
    files: { HUSH: *HUSH2 }
    points: ${isHiddenFirst ? '&HUSH3 7' : 7}
    checker: ${staff}HUSH.mjs
    visibility: ${visibility}
  - { <<: *HUSH1, name: HUSH again }\n`;
      const open = `  - { name: open, run: shown, checker: ${staff}open.mjs, points: ${isHiddenFirst ? '*HUSH3' : 7} }\n`;
      const programs = isReplaced ? `replace: { user/pHUSH.c: ${staff}pHUSH.c }\nadd: [` : `add: [${staff}pHUSH.c, `;
      const at = folder({
        'lab/xv6.yaml': `# HUSH\n${starter ? `starter: ${starter}\n` : ''}${programs}${['shown.c', 'HUSH.h', 'HUSH.sh', 'unnamed'].map((name) => staff + name)}]\ntests:\n${isHiddenFirst ? hidden + open : open + hidden}`,
        'lab/xv6.yaml~': 'HUSH',
        'lab/tree/user/cat.c': 'cat',
        'lab/tree/user/pHUSH.asm': 'HUSH',
        'lab/tree/.git/packed-refs': 'HUSH',
        [`lab/${staff}pHUSH.c`]: program('', '#include "HUSH.h"'),
        [`lab/${staff}HUSH.h`]: '// HUSH',
        [`lab/${staff}HUSH.sh`]: 'echo HUSH',
        [`lab/${staff}unnamed`]: 'HUSH',
        [`lab/${staff}HUSH.mjs`]: "import './key.mjs'; import './lib.mjs';",
        [`lab/${staff}key.mjs`]: 'export const HUSH = 1;',
        [`lab/${staff}open.mjs`]: "import './lib.mjs'; // './key.mjs' is not imported",
        [`lab/${staff}lib.mjs`]: 'export {};',
        [`lab/${staff}shown.c`]: program('printf(1, "shown");'),
      });
      const { warnings } = await handout({ spec: at('lab'), out: at('out') });
      expect(everythingIn(at('out'))).not.toContain('HUSH');
      expect(warnings).toContainEqual(expect.stringContaining('both visible and hidden tests use ./lib.mjs'));
      const copy = await loadAssignment(at('out/xv6.yaml'));
      expect(copy.tests).toMatchObject([{ name: 'open', points: 7 }]);
      expect([copy.add.map(({ path }) => path), [...copy.checkers.values()][0].files.length]).toEqual([['shown.c'], 2]);
    }),
    { numRuns: 20 },
  );
});

it("xv6 test works in the copy, by the staff's rules", async () => {
  const at = folder({
    'lab/xv6.yaml': assignment(
      { open: { run: 'hi < in', checker: 'c.mjs' }, secret: { run: 'hi', expect: 'x', visibility: 'hidden' } },
      { starter: 'starter', editable: 'hi.c', programs: ['hi.c'], replace: ['a.h'], add: ['../in'] },
    ),
    in: 'data',
    'lab/c.mjs': 'export default ({ output }) => ({ score: Number(output === "ab") });',
    'lab/a.h': '#define A "a"\n',
    'lab/starter/a.h': '#define A "stale"\n',
    'lab/starter/b.h': '#define B "b"\n',
    'lab/starter/hi.c': program(''),
  });
  const { exitCode, stdout } = await cli(['handout', 'lab/xv6.yaml', '--out', 'out'], { cwd: at() });
  expect([exitCode, stdout]).toEqual([0, 'out: 8 files, with 1 test; 1 hidden test left out\n']);
  expect(await test({ dir: at('out') })).toMatchObject({ score: 0, buildErrors: [], notes: [] });
  writeFileSync(at('out/hi.c'), program('printf(1, A B);', '#include "a.h"\n#include "b.h"'));
  writeFileSync(at('out/b.h'), 'broken');
  for (const spec of ['out', 'lab']) {
    const report = await test({ spec: at(spec), dir: at('out'), filter: 'open' });
    expect([verdictsOf(report), report.ignoredFiles]).toEqual([{ open: 'passed' }, ['b.h']]);
  }
});

it('a hidden program that the Makefile lists is handed out empty', async () => {
  const at = folder({
    'xv6.yaml': assignment(
      { a: { run: 'ls' }, b: { run: 'exam', visibility: 'hidden' } },
      { starter: 's', add: ['exam.c'] },
    ),
    'exam.c': program('HUSH;'),
    's/Makefile': 'UPROGS = $U/_exam\n',
    's/user/exam.c': program('HUSH, an older version;'),
    's/user/ls.c': 'ls',
  });
  await handout({ spec: at(), out: at('out') });
  expect(readFileSync(at('out/user/exam.c'), 'utf8')).toMatch(/^int main\(void\)/);
  expect(everythingIn(at('out'))).not.toContain('HUSH');
});

it('nothing is overwritten unasked, and the staff keep their own files in any case', async () => {
  const at = folder({
    'lab/xv6.yaml': assignment({ a: { run: 'ls' } }, { starter: 's' }),
    'lab/s/a.c': 'a',
    'out/a.c': 'mine',
    'out/old': '',
  });
  const options = { spec: at('lab'), out: at('out') };
  await expect(handout(options)).rejects.toThrow('already has 1 file that would be overwritten, such as a.c');
  expect(readdirSync(at('out'))).toEqual(['a.c', 'old']);
  expect((await handout({ ...options, force: true })).warnings).toEqual([expect.stringContaining('such as old')]);
  expect((await handout(options)).files).toEqual(['a.c', 'starter.tar.gz', 'xv6.yaml']);
  await expect(handout({ ...options, out: at('lab'), force: true })).rejects.toThrow("holds the staff's own xv6.yaml");
  await expect(handout({ ...options, out: at('lab/s/x') })).rejects.toThrow('lies inside the starter');
});

it('a suite is handed out with the tester that it uses', async () => {
  const at = folder({
    'lab/xv6.yaml': assignment(
      { b: { run: 'exam', visibility: 'hidden' } },
      { suite: { path: 'tests', points: 2 }, add: ['tests/exam.c'] },
    ),
    'lab/tests/1.run': '../tester/run.sh\n',
    'lab/tests/1.desc': 'first\n',
    'lab/tests/1.out': '',
    'lab/tests/1.err': '',
    'lab/tests/1.rc': '0\n',
    'lab/tests/exam.c': 'HUSH',
    'tester/run.sh': '#!/bin/sh\n',
  });
  await handout({ spec: at('lab'), out: at('out') });
  const { tests, suite } = await loadAssignment(at('out/xv6.yaml'));
  expect([tests.map(({ points }) => points), suite.files.has('tester/run.sh')]).toEqual([[2], true]);
  expect(everythingIn(at('out'))).not.toContain('HUSH');
});
