import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createTwoFilesPatch } from 'diff';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { loadAssignment } from '../../dist/grader/assignment.js';
import { unpack } from '../../dist/grader/submission.js';
import { grade, HostError, UnreadableError } from '../../dist/index.js';
import { folder, has, program, savedForms } from '../support/host.js';
import { assignment } from './support.js';

const lines = (name, count = 12) => Array.from({ length: count }, (_, i) => `${name} line ${i}\n`).join('');
const MAKEFILE = 'K=kernel\nU=user\n$K/kernel: $K/proc.o\nUPROGS = $U/_cat\n';
const STARTER = {
  Makefile: MAKEFILE,
  README: 'read me\n',
  'kernel/proc.c': `// café\n${lines('proc', 30)}`,
  'kernel/printf.c': lines('kernel printf'),
  'kernel/old.c': lines('old'),
  'kernel/vm.c': lines('vm'),
  'user/cat.c': lines('cat'),
  'user/gone.c': lines('gone'),
  'user/printf.c': lines('user printf'),
  'user/user.h': lines('user'),
};
const CHANGES = {
  Makefile: `${MAKEFILE}UPROGS += $U/_ps\nOBJS += $K/rand.o\n`,
  'kernel/proc.c': `${STARTER['kernel/proc.c'].replace('proc line 1\n', '#include "pstat.h"\n')}no break`,
  'kernel/pstat.h': 'struct pstat;\n',
  'kernel/rand.c': 'int rand;\n',
  'user/ps.c': 'int main() {}\n',
};
const SOLVED = { ...STARTER, ...CHANGES };

const under = (prefix, files) => Object.fromEntries(Object.entries(files).map(([path, text]) => [prefix + path, text]));
const flat = (files, rename = (name) => name) =>
  Object.fromEntries(Object.entries(files).map(([path, text]) => [rename(path.replace(/.*\//, '')), text]));
const filesIn = (top) =>
  Object.fromEntries(
    readdirSync(top, { recursive: true, encoding: 'utf8' })
      .filter((path) => !/^\.git\b/.test(path) && statSync(`${top}/${path}`).isFile())
      .map((path) => [path, readFileSync(`${top}/${path}`, 'utf8')]),
  );
const sh = (script, cwd) =>
  execFileSync('sh', ['-ec', script], { cwd, stdio: 'pipe', env: { ...process.env, HOME: cwd } });

const load = (starter, keys = {}) =>
  loadAssignment(
    folder({ 'xv6.yaml': assignment({ t: { run: 'ps' } }, { starter, kernel: 'tree', ...keys }) })('xv6.yaml'),
  );
const starter = folder(STARTER)();
async function overlay(handIn, keys = {}, from = starter) {
  const path = typeof handIn === 'string' ? handIn : folder(handIn)();
  const submission = await unpack(path, folder()(), await load(from, keys));
  return { ...submission, files: filesIn(submission.folder) };
}
async function expectUnreadable(work, message) {
  await expect(work).rejects.toThrow(message);
  await expect(work).rejects.toBeInstanceOf(UnreadableError);
}

describe('files are laid over the starter', () => {
  it.each([
    ['a whole tree', under('lab/xv6/', SOLVED)],
    ['with their folders', CHANGES],
    ['with their folders, inside another', under('ann/', CHANGES)],
    ['flat', flat(CHANGES)],
    ['flat, and numbered by Canvas', flat(CHANGES, (name) => name.replace(/(\.\w)?$/, '-2$1'))],
    ['flat, in a folder with the name of another', under('user/', flat(CHANGES))],
    ['beside an unchanged tree', { ...under('xv6/', STARTER), ...flat(CHANGES) }],
    ['beside an older try', { ...under('final/', CHANGES), 'old/kernel/vm.c': 'older' }],
    ['a whole tree, beside its patch', { ...under('xv6/', SOLVED), 'lab.patch': 'not even a patch' }],
  ])('%s', async (_, handIn) => expect((await overlay(handIn)).files).toEqual(SOLVED));

  it.runIf(has('tar'))('from several archives, over a starter that is an archive', async () => {
    const [work, from] = [folder(CHANGES), folder(under('xv6-1.0/', STARTER))];
    sh('tar czf k.tgz kernel; tar cf u.tar -C user .; rm -r kernel user', work());
    sh('tar czf starter.tgz xv6-1.0', from());
    expect((await overlay(work(), {}, from('starter.tgz'))).files).toEqual(SOLVED);
  });

  it('by their contents, if a name has two places', async () => {
    const edited = `${STARTER['user/printf.c']}more\n`;
    expect((await overlay({ 'printf.c': edited })).files).toEqual({ ...STARTER, 'user/printf.c': edited });
  });

  it.each([
    [{ 'printf.c': 'all new' }, 'printf.c could be either kernel/printf.c or user/printf.c'],
    [{ 'a/proc.c': 'one', 'b/proc.c': 'two' }, 'a/proc.c and b/proc.c differ'],
    [{ 'report.pdf': '%PDF-1.4', README: 'mine' }, 'it holds no source'],
    [{ 'proc.c': '' }, 'proc.c is empty'],
    [{ 'proc.c': 'x', 'rest.7z': Buffer.from('7z\xbc\xaf\x27\x1c', 'latin1') }, 'a 7z archive'],
  ])('%j is unreadable', (handIn, message) => expectUnreadable(overlay(handIn), message));

  it('but only those that may be edited', async () => {
    const noise = {
      'user/_ps': 'built',
      'user/ps.asm': 'built',
      'user/cat.c': lines('cat').replaceAll('\n', '\r\n'),
    };
    const { files, ignoredFiles, notes } = await overlay({ ...SOLVED, ...noise }, { editable: ['kernel/', '!*.h'] });
    expect(files).toEqual({ ...STARTER, 'kernel/proc.c': SOLVED['kernel/proc.c'], 'kernel/rand.c': 'int rand;\n' });
    expect(ignoredFiles).toEqual(['Makefile', 'kernel/pstat.h', 'user/ps.c']);
    expect(notes.join()).toContain('ignored: Makefile, kernel/pstat.h, user/ps.c.');
  });
});

describe.runIf(has('git'))('the work of a Git repository', () => {
  const at = folder({ ...under('a/starter/', STARTER), ...under('changes/', CHANGES) });
  const git = 'git -c user.name=Ann -c user.email=ann@example.com';
  if (has('git'))
    sh(
      `cd a/starter; git init -q -b main; git add .; ${git} commit -qm start; git tag start; cd ../..
      git clone -q a/starter work; cd work; cp -R ../changes/. .; seq 500 | tr 1 '\\0' >'a é.bin'
      git add .; ${git} commit -qm one; git mv kernel/old.c kernel/new.c; git rm -q user/gone.c; echo more >>user/ps.c
      echo 0 >>'a é.bin'; git add .; ${git} commit -qm 'two' -m '--- not a diff'
      git diff --binary start >../git.diff; git diff --binary --no-prefix start >../p0.diff; git diff --color --binary start >../colour
      git format-patch -q start -o ../series; git format-patch --stdout start >../mails
      git bundle create -q ../whole.bundle HEAD; git bundle create -q ../thin start..main
      git checkout -qb side start; ${git} commit -qm side --allow-empty; git bundle create -q ../two.bundle main side; git checkout -q main
      cd ..; tar czf starter.tgz -C a starter; diff -ruNa -x .git a/starter work >plain.diff || diff -ru -x .git "$PWD/a/starter" work >lacking.diff || true`,
      at(),
    );

  it.each(['git.diff', 'p0.diff', 'colour', 'series', 'mails', 'plain.diff', 'whole.bundle', 'thin'])(
    'is read from %s',
    async (name) => expect((await overlay(at(name), {}, at('a/starter'))).files).toEqual(filesIn(at('work'))),
  );

  it('is read from a thin bundle, over an archive with the history', async () =>
    expect((await overlay(at('thin'), {}, at('starter.tgz'))).files).toEqual(filesIn(at('work'))));

  it('is read from a patch as Windows saves it', async () => {
    for (const [form, bytes] of savedForms(readFileSync(at('mails'), 'utf8')).filter(([form]) => form !== 'CR'))
      expect((await overlay({ 'lab.txt': bytes })).files, form).toEqual(filesIn(at('work')));
  });

  it.each([
    ['thin', 'the starter has no .git'],
    ['two.bundle', 'either refs/heads/main or refs/heads/side'],
    ['lacking.diff', 'the patch names kernel/new.c, but lacks its contents'],
  ])('is not read from %s', (name, message) => expectUnreadable(overlay(at(name)), message));

  it('is not read from a bundle that is cut short', () =>
    expectUnreadable(overlay({ b: readFileSync(at('whole.bundle')).subarray(0, 400) }), 'is damaged or cut short'));

  it('needs git for a bundle', async () => {
    vi.stubEnv('PATH', at('none'));
    await expect(overlay(at('whole.bundle')).finally(vi.unstubAllEnvs)).rejects.toBeInstanceOf(HostError);
  });
});

describe('a patch', () => {
  const diff = (from, to, old, text) => createTwoFilesPatch(from, to, old, text).replace(/^(?!---).*\n/, '');
  const ofVm = (from, to) => diff(from, to, STARTER['kernel/vm.c'], 'new\n');
  const creating = (name) => `--- /dev/null\n+++ ${name}\n@@ -0,0 +1 @@\n+new\n`;

  it.each([
    ['kernel/vm.c.orig', 'kernel/vm.c'],
    ['../orig/kernel/vm.c', './kernel/vm.c'],
    ['/home/ann/a/b/kernel/vm.c', 'C:\\ann\\kernel\\vm.c'],
    ['a/vm.c', 'b/vm.c'],
    ['old/kernel/vm.c\t1970-01-01 00:00:00 +0000', 'new/kernel/vm.c'],
  ])('from %s to %s finds its file, and the new one beside it', async (from, to) => {
    const { files } = await overlay({ p: ofVm(from, to) + creating(to.replace('vm.c', 'x.c')) });
    expect(files).toEqual({ ...STARTER, 'kernel/vm.c': 'new\n', 'kernel/x.c': 'new\n' });
  });

  it('gives the file that it was made from, even if the starter has gained lines since', () => {
    const edits = fc.array(fc.tuple(fc.nat(11), fc.constantFrom('', '-- x\n', '++ y\n\n', '@@ -1 +1 @@\n', '\\ z\n')), {
      minLength: 1,
    });
    return fc.assert(
      fc.asyncProperty(edits, fc.boolean(), async (changes, hasGained) => {
        const edited = lines('vm').split(/(?<=\n)/);
        for (const [line, text] of changes) edited[line] = text;
        const gained = hasGained ? 'gained\n' : '';
        const from = folder({ 'vm.c': gained + lines('vm') })();
        const { files } = await overlay({ 'p.diff': diff('a/vm.c', 'b/vm.c', lines('vm'), edited.join('')) }, {}, from);
        expect(files['vm.c']).toBe(gained + edited.join(''));
      }),
      { numRuns: 15 },
    );
  });

  it.each([
    [
      ofVm('a/kernel/vm.c', 'b/kernel/vm.c').replace('vm line 3', 'other'),
      'p.diff does not apply: hunk 1 of kernel/vm.c',
    ],
    [ofVm('a/kernel/no.c', 'b/kernel/no.c'), 'kernel/no.c is not in the starter'],
    [ofVm('a/kernel/vm.c', 'b/kernel/vm.c').slice(0, 100), 'cut short'],
    [`${creating('b/x.c')}+uncounted\n`, 'is damaged at line 5'],
    ['1c1\n< a\n---\n> b\n', 'no changes in the unified format'],
    ['', 'is empty'],
    ...['b/../x.c', '../../x.c', '/tmp/x.c', 'b/kernel/../../x.c', 'b\\..\\x.c'].map((name) => [
      creating(name),
      'not inside the tree',
    ]),
    [creating('b/Makefile/x.c'), 'both a file and a folder'],
  ])('%j is unreadable', (text, message) => expectUnreadable(overlay({ 'p.diff': text }), message));

  it('that only adds a file puts it where the assignment expects it', async () =>
    expect((await overlay({ p: creating('b/x.c') }, { editable: 'user/x.c' })).files['user/x.c']).toBe('new\n'));

  it('need not apply to a file that may not be edited', async () => {
    const text = diff('a/Makefile', 'b/Makefile', 'other\n', '') + creating('b/user/ps.c');
    const { files, ignoredFiles } = await overlay({ 'p.diff': text }, { editable: 'user/*.c' });
    expect([files, ignoredFiles]).toEqual([{ ...STARTER, 'user/ps.c': 'new\n' }, ['Makefile']]);
  });
});

it('a class is graded with the starter and the replacements, and again once the starter changes', async () => {
  const at = folder({
    'xv6.yaml': assignment(
      { t: { run: 'hi', expect: 'abc' } },
      { starter: 'starter', programs: ['hi.c'], replace: ['b.h'], editable: '*.c' },
    ),
    'b.h': '#define B "b"\n',
    'starter/a.h': '#define A "a"\n',
    'starter/b.h': '#define B "stale"\n',
    'starter/hi.c': 'stub\n',
    'in/ann/Hi.c': program('printf(1, A B "c");', '#include "a.h"\n#include "b.h"'),
    'in/ann/a.h': '#define A "mine"\n',
    'in/bob.patch': '--- a/hi.c\n+++ b/hi.c\n@@ -1 +1 @@\n-other\n+new\n',
  });
  const options = { spec: at('xv6.yaml'), submissions: [at('in/*')], out: at('out'), jobs: 1 };
  const rows = async () => (await grade(options)).scores.map(({ name, status, score }) => [name, status, score]);
  expect(await rows()).toEqual([
    ['ann', 'passed', 1],
    ['bob', 'unreadable', undefined],
  ]);
  expect(JSON.parse(readFileSync(at('out/reports/ann.json'), 'utf8')).ignoredFiles).toEqual(['a.h']);
  writeFileSync(at('starter/a.h'), '#define A "z"\n');
  expect((await rows())[0]).toEqual(['ann', 'failed', 0]);
  await expect(grade({ ...options, out: at('starter/out') })).rejects.toThrow('lies inside the starter');
});

it('a starter that cannot be read is an error in the assignment', async () => {
  const at = folder({ file: 'text' });
  mkdirSync(at('empty'));
  for (const name of ['none', 'file', 'empty']) await expect(load(at(name))).rejects.toThrow(/xv6.yaml:2: /);
  await expect(load(undefined, { editable: 'a.c' })).rejects.toThrow('"editable" needs a "starter"');
});
