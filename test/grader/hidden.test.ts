import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { loadAssignment } from '../../dist/grader/assignment.js';
import { findSecrecy, remarksOnSecrecy } from '../../dist/grader/secrecy.js';
import { formatReport, test } from '../../dist/index.js';
import { folder, has, riscvProgram } from '../support/host.js';
import { assignment, programRules, standInToolchain, tinyTree, verdictsOf } from './support.js';

const MARK = 'HUSH';
const visibility = fc.constantFrom('hidden', 'after_due_date', 'after_published');

/** All that a student can be shown. Gradescope itself withholds the tests that are not visible. */
function seenByStudent(report) {
  const gradescope = JSON.parse(formatReport(report, { format: 'gradescope' }));
  return [
    ...['pretty', 'junit', 'tap', 'markdown', 'classroom50'].map((format) => formatReport(report, { format })),
    formatReport(report, { format: 'json', showHidden: false }),
    JSON.stringify({ ...gradescope, tests: gradescope.tests.filter((each) => each.visibility === 'visible') }),
  ].join('\n');
}

/** A hidden test with the marker in each of its values, and in each of its files and their names. */
const hiddenPart = (shownWhen, isBroken) => ({
  test: {
    run: [`hid${MARK} ${MARK}`, `sh < s${MARK}.sh`],
    stdin: `${MARK}\n`,
    expect: `${MARK}\n`,
    match: MARK,
    reject: `no${MARK}`,
    files: { [MARK]: MARK },
    visibility: shownWhen,
  },
  files: {
    [`hid${MARK}.c`]: riscvProgram(
      `open("key.txt", 0); ${isBroken ? `BROKEN ${MARK}` : `printf(KEY);`}`,
      '#include "key.h"',
    ),
    'key.h': `#define KEY "${MARK}"\n#warning ${MARK}\n`,
    'key.txt': MARK,
    [`s${MARK}.sh`]: `echo ${MARK}\n`,
    unnamed: MARK,
  },
});

describe('nothing of a hidden test reaches a student', () => {
  it('whose programs and headers print all that they can read', () => {
    const dumpDisk = `struct dirent e; char b[512]; int d = open(".", 0), f, n;
      while (read(d, &e, sizeof e) > 0) if (e.inum && (printf("%s ", e.name), strchr("hksu", e.name[0])) && strcmp(e.name, "sh") && strcmp(e.name, "kill"))
        for (f = open(e.name, 0); (n = read(f, b, sizeof b)) > 0;) write(1, b, n);`;
    const spies = (staff) => [
      riscvProgram(dumpDisk, '#include "kernel/fs.h"'),
      '#include "key.txt"\n',
      `#include "${staff('xv6.yaml')}"\n`,
      riscvProgram('extern char s[]; printf("%s", s);', 'asm("s: .incbin \\"key.txt\\"; .byte 0");'),
      riscvProgram('', `#pragma comment(lib, "${staff('key.txt')}")`),
    ];
    // The staff's programs include this header of the student's, and each call of open then has its line quoted.
    const header = '#include <user.h>\n__attribute__((deprecated)) int open(const char *, int);\n';
    const property = fc.asyncProperty(visibility, fc.boolean(), async (shownWhen, isBroken) => {
      const hidden = hiddenPart(shownWhen, isBroken);
      const names = ['a', 'b', 'c', 'd', 'e'];
      const tests = Object.fromEntries(names.map((name) => [name, { run: `spy${name}`, expect: 'nothing\n' }]));
      const rest = { target: 'riscv', add: Object.keys(hidden.files) };
      const staff = folder({ 'xv6.yaml': assignment({ ...tests, last: hidden.test }, rest), ...hidden.files });
      const all = spies(staff).map((text, i) => [`spy${names[i]}.c`, text]);
      const report = await test({
        spec: staff(),
        dir: folder({ ...Object.fromEntries(all), 'user/user.h': header })(),
        jobs: 1,
      });
      expect(formatReport(report, { format: 'json' })).toContain(MARK);
      expect(report.tests[0].diff).toContain('echo');
      expect(seenByStudent(report)).not.toContain(MARK);
    });
    return fc.assert(property, { numRuns: 2, endOnFailure: true });
  });

  it.skipIf(!(has('make') && has('gcc') && has('perl')))('whose Makefile, scripts and kernel do so', async () => {
    const [tiny, toolchain] = [await tinyTree(), standInToolchain()];
    const everything = (staff) => `(ls user; grep -rahs HU.H . ${staff()} $$TMPDIR/..; env; echo $(UPROGS))`;
    const makefiles = [
      (all) => programRules('', all),
      (all) => `${programRules()}fs.img: usys\nusys:\n\t${all}; false\n`,
      (all) => `${programRules()}fs.img: usys\nusys:\n\t${all} | sed 's/^/a.c:1:1: warning: /'\n`,
      (all) => `${programRules()}fs.img: usys\nusys:\n\t! ${all} | grep -i hu.h\n`,
      (all) => `${programRules().replace('! grep BROKEN $<', `${all}; false`)}`,
    ];
    const forms = fc.record({
      shownWhen: visibility,
      isBroken: fc.boolean(),
      isReplaced: fc.boolean(),
      isInside: fc.boolean(),
    });
    for (const makefile of makefiles) {
      const property = fc.asyncProperty(forms, async ({ shownWhen, isBroken, isReplaced, isInside }) => {
        const hidden = hiddenPart(shownWhen, isBroken);
        const names = Object.keys(hidden.files);
        const rest = isReplaced
          ? {
              add: ['both.c', 'unnamed'],
              replace: Object.fromEntries(names.slice(0, -1).map((name) => [`user/${name}`, name])),
            }
          : { add: ['both.c', ...names] };
        const tests = {
          a: { run: ['load', 'echo both'], expect: 'nothing\n' },
          b: hidden.test,
          c: { run: 'both', visibility: shownWhen },
        };
        const own = {
          'xv6.yaml': assignment(tests, { kernel: 'tree', ...rest }),
          'both.c': `int main() {} // ${MARK}`,
          ...hidden.files,
        };
        const staff = folder(own);
        const copies = Object.entries(isInside ? own : {}).map(([name, text]) => [`staff/${name}`, text]);
        const work = {
          ...tiny,
          Makefile: makefile(everything(staff)),
          'user/README': '',
          ...Object.fromEntries(copies),
        };
        const report = await test({ spec: staff(), dir: folder(work)(), toolchain, jobs: 1, requireSandbox: true });
        expect(report.tests[0].verdict).not.toBe('passed');
        expect(seenByStudent(report)).not.toContain(MARK);
      });
      await fc.assert(property, {
        numRuns: 2,
        endOnFailure: true,
        seed: fc.readConfigureGlobal().seed + makefiles.indexOf(makefile),
      });
    }
  });
});

describe('hiding files changes no score', () => {
  const staff = {
    words: 'one\n',
    'both.c': riscvProgram('printf("%s\\n", argv[1]);'),
    'xv6.yaml': assignment(
      {
        'reads a file that no test names': { run: 'mine', expect: 'one\n' },
        'runs a program that a hidden test runs': { run: 'both a', expect: 'b\n' },
        'fails only beside hidden files': { run: 'mine', reject: 'one' },
        hidden: { run: 'both c', expect: 'c\n', visibility: 'hidden' },
      },
      { add: ['words', 'both.c'] },
    ),
  };

  it('and staff are told what was hidden', async () => {
    const notices = [];
    const dir = folder({
      'mine.c': riscvProgram('char b[9]; int n = read(open("words", 0), b, 9); if (n > 0) write(1, b, n);'),
    })();
    const report = await test({ spec: folder(staff)(), dir, jobs: 1, onNotice: (text) => notices.push(text) });
    expect(Object.values(verdictsOf(report))).toEqual(['passed', 'wrong-output', 'wrong-output', 'passed']);
    expect(report.tests[1].diff).toContain('-b\n+a');
    expect(formatReport(report)).toContain('only when the files of hidden tests are present');
    expect(formatReport(report, { showHidden: true })).toContain('must not match /one/');
    expect(notices.join('\n')).toMatch(/visible and hidden tests run both.c[^]*no test names words/);
  });
});

it("the files of the course's tree are never withheld", async () => {
  const files = {
    'user/t.c': '#include "user/user.h"\n#include "kernel/param.h"\nint main() { open("log", 0); }',
    ...{
      'user/user.h': '',
      'kernel/param.h': '',
      'log.c': 'void begin() {}',
      'user/sh.c': 'int main() {}',
      Makefile: '',
    },
  };
  const tests = { a: { run: 'echo' }, b: { run: ['t', 'sh < Makefile'], visibility: 'hidden' } };
  const at = folder({ ...files, 'xv6.yaml': assignment(tests, { replace: Object.keys(files) }) });
  const secrecy = findSecrecy(await loadAssignment(at('xv6.yaml')));
  expect([[...secrecy.secret].map(({ path }) => path), remarksOnSecrecy(secrecy)]).toEqual([['user/t.c'], []]);
});
