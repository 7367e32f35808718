import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { loadAssignment } from '../../dist/grader/assignment.js';
import { jsonSchema } from '../../dist/grader/schema.js';
import { InputError } from '../../dist/index.js';
import { folder, inProject, savedForms, utf16 } from '../support/host.js';

const load = (contents) => loadAssignment(folder({ 'xv6.yaml': contents })('xv6.yaml'));
const ONE = 'tests:\n  - name: a\n    run: echo\n';

describe('an assignment file', () => {
  const text = 'tests:\n  - name: grüßt\n    run: echo hi\n    expect: |\n      hi\n      there\n';
  const json = JSON.stringify({ tests: [{ name: 'grüßt', run: 'echo hi', expect: 'hi\nthere\n' }] }, null, '\t');

  it.each([...savedForms(text), ...savedForms(json), ['UTF-16 and no mark', utf16(text).subarray(2)]])(
    'with %s reads like a clean one',
    async (_, bytes) => {
      const [clean, saved] = [await load(text), await load(bytes)];
      expect(saved.tests[0]).toMatchObject({ name: 'grüßt', expect: 'hi\nthere\n' });
      expect(saved.digest).toBe(clean.digest);
    },
  );

  it('in JSON may have comments, which are not looked for inside text', async () => {
    const { tests } = await load(
      '// Lab 1\n{ /* all\n of them */ "tests": [ // don\'t reorder\n{"name": "a // b", "run": "echo /* c */", "points": 2// two\n},\n]}',
    );
    expect(tests).toMatchObject([{ name: 'a // b', run: ['echo /* c */'], points: 2 }]);
  });

  it('may expect a no-break space', async () =>
    expect((await load(`${ONE}    expect: "a\u00a0b"\n`)).tests[0].expect).toBe('a\u00a0b'));

  it.each([
    [`${ONE}\u00a0   points: 1\n`, /:4: this line has a no-break space \(U\+00A0\)/],
    [`${ONE}    points:\u00a01\n`, /:4: this line has a no-break space/],
    [`${ONE}  -\u00a0name: b\n    run: ls\n`, /:4: this line has a no-break space/],
    [`${ONE}    \u200bpoints: 1\n`, /:4: this line has a space of another kind \(U\+200B\)/],
    [`${ONE}  \u2013 name: b\n    run: ls\n`, /:4: this line has a long dash/],
    ['{\n  \u201ctests\u201d: []\n}', /:2: this line has a curly quote/],
    ['/* a\n b */ {"tests": [{"name": "a", "run": "ls",\n"pionts": 1}]}', /:3: there is no key "pionts"/],
    ['', /:1: an assignment is a list of tests/],
    [`${ONE}    expcet: a\n`, /:4: there is no key "expcet"/],
    [`${ONE}    expect: 42\n`, /:4: "expect" must be text; put 42 in quotes/],
    [`${ONE}  - name: b\n`, /:4: "run" is missing/],
    [`${ONE}  - name: a\n    run: ls\n`, /:4: two tests are named "a"/],
    [`${ONE}    match:\n      - fine\n      - (\n`, /:6: Invalid regular expression/],
    [`${ONE}    points: -1\n`, /:4: "points" must be at least 0/],
    [`${ONE}    visibility: secret\n`, /:4: "visibility" must be visible or hidden/],
    [`${ONE}    status: ok\n`, /:4: "status" must be a number, or killed/],
    [`${ONE}    status: 0\n`, /:4: exit takes a status only on riscv, and the file names no target/],
    [`target: x86\n${ONE}    status: 1\n`, /:5: exit takes a status only on riscv, and the file is for x86/],
    [`${ONE}    run: again\n`, /:4: Map keys must be unique/],
    [`${ONE}\tpoints: 1\n`, /:4: Tabs are not allowed/],
    [`${ONE}add:\n  - none.c\n`, /:5: cannot read .*none.c: no such file/],
    [`${ONE}replace:\n  ../x: xv6.yaml\n`, /:5: ..\/x is not a file inside the student's folder/],
    [`${ONE}${'- ['.repeat(20_000)}`, /xv6.yaml:\d/],
    [Buffer.from(`${ONE}    expect: caf\xe9\n`, 'latin1'), /:4: this line is not valid UTF-8/],
  ])('is refused with its line, case %#', async (contents, message) => {
    const error = await load(contents).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(InputError);
    expect(error.message).toMatch(message);
  });

  it('is valid in the example for a kernel lab', async () =>
    expect((await loadAssignment(inProject('examples/cow-lab/xv6.yaml'))).tests).toHaveLength(5));
});

it('the published schema is that of the code', () =>
  expect(readFileSync(inProject('docs/assignment.schema.json'), 'utf8')).toBe(jsonSchema()));
