import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { formatReport, init, test } from '../../dist/index.js';
import { folder, has } from '../support/host.js';
import { assignment, programRules, standInToolchain, tinyTree, verdictsOf } from './support.js';

const canMake = has('make') && has('gcc') && has('perl');
const tiny = { ...(await tinyTree()), Makefile: programRules(), 'user/README': '' };
const toolchain = standInToolchain();
const examine = (staff, work, tests, rest) =>
  test({
    spec: folder({ 'xv6.yaml': assignment(tests, { kernel: 'tree', ...rest }), ...staff })(),
    dir: folder({ ...tiny, ...work })(),
    toolchain,
    jobs: 1,
  });

describe.skipIf(!canMake)('a program that does not build in a tree', () => {
  const sources = { 'first.c': 'int main() {}', 'second.c': 'int main() { BROKEN }' };
  const tests = {
    first: { run: 'load', match: '^user/_first$' },
    second: { run: './second' },
    'as an argument': { run: 'echo second', match: 'done' },
  };

  it.each([
    ['added by the staff', {}, { add: ['first.c', 'second.c'] }],
    [
      'replaced by the staff',
      { Makefile: programRules('user/_first user/_second'), 'user/_second': 'built long ago' },
      { replace: { 'user/first.c': 'first.c', 'user/second.c': 'second.c' } },
    ],
    ['not written yet', { Makefile: programRules('user/_first user/_second'), 'user/first.c': '' }, {}],
  ])('fails only the tests that use it, if it is %s', async (_, work, rest) => {
    const report = await examine(sources, work, tests, rest);
    expect(Object.values(verdictsOf(report))).toEqual(['passed', 'build-error', 'build-error']);
    expect(report.buildErrors).toEqual([expect.stringMatching(/^user\/_second did not build:\n.*(BROKEN|No rule)/)]);
  });

  it('fails every test if it is the shell', async () => {
    const work = { Makefile: programRules('user/_sh'), 'user/sh.c': 'BROKEN' };
    expect(await examine({}, work, { a: { run: 'echo' } })).toMatchObject({ score: 0, buildErrors: [/make failed/] });
  });

  it("has its messages shown to staff alone, if it is a hidden test's", async () => {
    const hidden = { first: tests.first, second: { ...tests.second, visibility: 'hidden' } };
    const report = await examine(sources, {}, hidden, { add: ['first.c', 'second.c'] });
    expect([report.score, report.buildErrors]).toEqual([1, []]);
    expect(formatReport(report)).not.toContain('BROKEN');
    expect(formatReport(report, { showHidden: true })).toContain('BROKEN');
  });
});

describe.skipIf(!canMake)("the staff's file is the one that counts", () => {
  const STAFF = { a: { run: 'load', expect: 'staff\n\n' } };
  const theirs = programRules('', 'echo student');

  it.each(['GNUmakefile', 'makefile', 'Makefile.sh'])("beside the student's %s", async (name) => {
    const staff = { Makefile: programRules('', 'echo staff') };
    expect((await examine(staff, { [name]: theirs }, STAFF, { replace: ['Makefile'] })).score).toBe(1);
  });

  it("though a rule makes it from a student's file", async () => {
    const Makefile = `${programRules('', 'cat usys.S')}fs.img: usys.S\nusys.S: usys.pl\n\tcp $< $@\n`;
    const work = { Makefile, 'usys.pl': 'student\n' };
    expect((await examine({ 'usys.S': 'staff\n' }, work, STAFF, { replace: ['usys.S'] })).score).toBe(1);
  });

  it('though the student has headers that the compiler would prefer', async () => {
    const work = {
      Makefile: programRules('', 'cat user/*.h* user/user/*'),
      'user/user/user.h': 'x',
      'user/user.h.gch': 'y',
    };
    expect((await examine({ 'user/user.h': 'staff\n' }, work, STAFF, { replace: ['user/user.h'] })).score).toBe(1);
  });
});

it('init leads staff in a tree to tests that a faked system call fails', async () => {
  const at = folder(tiny);
  await init({ dir: at() });
  expect(readFileSync(at('xv6.yaml'), 'utf8')).toMatch(/static inline[^]*\n {4}syscalls: \[/);
});
