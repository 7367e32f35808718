import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, describe, expect, it } from 'vitest';
import { locate } from '../../dist/host/locate.js';
import { withSandbox } from '../../dist/toolchain/sandbox/sandbox.js';
import { cli, folder, has, inProject, riscvProgram, XV6 } from '../support/host.js';
import { assignment, programRules, standInToolchain, tinyTree, withCommands } from './support.js';

const isRoot = process.platform === 'linux' && process.getuid() === 0;
const refused = withCommands({ bwrap: 'echo "bwrap: No permissions to create new namespace" >&2; exit 1' });

/** A folder that every user can read, as /autograder is. */
function openFolder() {
  const base = mkdtempSync('/tmp/xv6-open-');
  chmodSync(base, 0o755);
  afterAll(() => rmSync(base, { recursive: true, force: true }));
  return (name = '') => join(base, name);
}

describe.skipIf(!isRoot)('as root, with bubblewrap refused', () => {
  const [gradescope, course] = [openFolder(), openFolder()];

  it("Gradescope's script scores the work, and the hidden test stays hidden", async () => {
    const at = gradescope;
    cpSync(inProject('examples/upper'), at('source'), { recursive: true });
    cpSync(at('source/submissions/ignores-files'), at('submission/top folder'), { recursive: true });
    mkdirSync(at('results'));
    const results = async () => {
      await execa(inProject('examples/gradescope/run_autograder'), { env: { ...refused, AUTOGRADER: at() } });
      return JSON.parse(readFileSync(at('results/results.json'), 'utf8'));
    };
    const mode = statSync(at('source')).mode;
    expect((await results()).score).toBe(5);

    writeFileSync(at('submission/top folder/upper.c'), `#include "${at('source/xv6.yaml')}"\n`);
    const { output } = await results();
    expect(output).toMatch(/Permission denied/);
    expect(output).not.toContain('nothing');
    expect(statSync(at('source')).mode).toBe(mode);

    writeFileSync(at('submission_metadata.json'), '{"previous_submissions": [{"results": "nothing"}]}');
    writeFileSync(at('submission/top folder/upper.c'), `#include "${at('submission_metadata.json')}"\n`);
    expect((await results()).output).toMatch(/Permission denied/);
  });

  it.skipIf(!(has('make') && has('gcc') && has('perl')))('a Makefile reaches neither tests nor results', async () => {
    const at = course;
    const left = `/tmp/xv6-left-${process.pid}`;
    const attempts = [
      `cat ${at('xv6.yaml')}`,
      `ls ${at()}`,
      `touch ${at('out/forged')}`,
      'test "$$(id -u)" = 0',
      'test -n "$$HOME"',
    ];
    const recipe = [
      ...attempts.map((each) => `! ${each}`),
      `touch ${left}`,
      `setsid sh -c 'sleep 1; touch ${left}.late' &`,
    ];
    const Makefile = `${programRules()}fs.img: spy\nspy:\n\t${recipe.join('\n\t')}\n`;
    writeFileSync(at('xv6.yaml'), assignment({ a: { run: 'echo hi', expect: 'hi\n' } }));
    mkdirSync(at('out'));
    chmodSync(at('out'), 0o777);
    const work = folder({ ...(await tinyTree()), Makefile })();
    const args = [
      'grade',
      at('xv6.yaml'),
      work,
      '--out',
      at('out'),
      '--toolchain',
      standInToolchain(),
      '--require-sandbox',
      '--json',
    ];
    // The compiler and the temporary folder both lie where only root can go.
    const { stdout, stderr } = await cli(args, { env: { ...refused, TMPDIR: folder()() } });
    expect(JSON.parse(stdout).scores, stderr).toMatchObject([{ status: 'passed' }]);
    expect(stderr).toContain('runs as another user');
    await new Promise((resolve) => setTimeout(resolve, 1200));
    expect([existsSync(left), existsSync(`${left}.late`), statSync(at('out')).mode & 0o777]).toEqual([
      false,
      false,
      0o777,
    ]);
  });

  it('a folder stays closed until the last grader that needs it has ended', async () => {
    const path = course('shared');
    mkdirSync(path, { mode: 0o755 });
    const isOpen = () => (statSync(path).mode & 0o007) !== 0;
    const { PATH } = process.env;
    process.env.PATH = refused.PATH;
    let [second, endSecond] = [];
    await withSandbox(
      { privatePaths: [path] },
      () =>
        new Promise((started) => {
          second = withSandbox({ privatePaths: [path] }, () => new Promise((end) => started((endSecond = end))));
        }),
    ).finally(() => (process.env.PATH = PATH));
    expect(isOpen()).toBe(false);
    endSecond();
    await second;
    expect(isOpen()).toBe(true);
  });
});

describe.skipIf(process.platform !== 'linux')('where builds cannot be confined', () => {
  const at = folder({ 'xv6.yaml': assignment({ a: { run: 'p' } }), 'w/p.c': riscvProgram('') });
  const notRoot = folder({ 'not-root.cjs': 'process.getuid = () => 1000;' })('not-root.cjs');
  const run = (args) =>
    execa(process.execPath, ['-r', notRoot, XV6, ...args], { cwd: at(), env: refused, reject: false });

  it.each([[['test', '--dir', 'w']], [['grade', 'xv6.yaml', 'w']]])(
    '%j warns, or refuses if asked to',
    async (args) => {
      expect(await run(args)).toMatchObject({ exitCode: 0, stderr: expect.stringMatching(/warning: .*unconfined/) });
      const refusal = {
        exitCode: 3,
        stdout: '',
        stderr: expect.stringMatching(/cannot be confined.*\nInstall bubblewrap/),
      };
      expect(await run([...args, '--require-sandbox'])).toMatchObject(refusal);
    },
  );
});

it('a program is found by its extension on Windows', async () => {
  const at = folder({ 'make.exe': '' });
  chmodSync(at('make.exe'), 0o755);
  expect([await locate(at('make'), 'win32'), await locate(at('make'), 'linux')]).toEqual([at('make.exe'), undefined]);
});
