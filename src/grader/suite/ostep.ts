// Lists and runs the tests of a folder in OSTEP's format. Its commands expect this layout:
//
//   tester/           the staff's scripts, which drive the machine through expect
//   PROJECT/          the working folder
//   PROJECT/tests/    N.run and the other files of each test
//   PROJECT/src/      the student's tree
import { symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { toByteString } from '../../bytes.js';
import { InputError } from '../../errors.js';
import { quoted } from '../../toolchain/make-environment.js';
import { visibleDiff } from '../visible.js';
import type { SuiteEvent } from './channel.js';
import type { Judgement, StagedSuite } from './progress.js';
import type { SuiteTest } from './rows.js';
import type { Stage } from './run-suite.js';
import { addHooks, addReadOnlyFolder, exposeChecked, exposePython, requireTool, wrapperOf } from './stage.js';
import { type Suite, textOf } from './suite.js';

const MAX_TITLE_CHARACTERS = 100;
const EXPECTED = /^tests\/\d+\.(out|err|rc|other)$/;
const STREAMS = { out: 'standard output', err: 'standard error', other: 'the file for .other' } as const;
/** Python and these tools are needed if a script names them. Each has arguments with which it only starts. */
const PROBES: Record<string, string[]> = { expect: ['-c', 'exit'], gawk: ['BEGIN {}'], bc: ['--version'] };

function toolsOf({ text }: Suite): string[] {
  const code = text.replace(/^\s*#(?!!).*/gm, '');
  return [...Object.keys(PROBES), 'python3'].filter((tool) =>
    new RegExp(String.raw`(^|[|;&(]|env|/)\s*${tool}\s`, 'm').test(code),
  );
}

/** As in OSTEP's own tester, the tests are numbered from 1, and end at the first number that is missing. */
export async function listOstepTests(suite: Suite): Promise<SuiteTest[]> {
  const { files } = suite;
  for (const tool of ['bash', ...toolsOf(suite)]) await requireTool(tool);
  const tests: SuiteTest[] = [];
  for (let number = 1; files.has(`tests/${number}.run`); number++) {
    const missing = ['out', 'err', 'rc'].find((kind) => !files.has(`tests/${number}.${kind}`));
    if (missing)
      throw new InputError(`there is no ${number}.${missing}, so no work could pass that test`, 'Add it to the tests.');
    const [title] = textOf(files.get(`tests/${number}.desc`))
      .trim()
      .split('\n');
    const name = title ? `${number}: ${title.trim().slice(0, MAX_TITLE_CHARACTERS)}` : `test ${number}`;
    tests.push({ name, id: String(number), points: 1 });
  }
  return tests;
}

export async function stageOstep(suite: Suite, stage: Stage): Promise<StagedSuite> {
  const { jail, tree, patience, signal } = stage;
  const bash = await exposeChecked(jail, 'bash', ['-c', ':']);
  const hooks = await addHooks(jail);
  const wrappers: [string, string][] = [];
  for (const tool of toolsOf(suite)) {
    const path = await (tool === 'python3' ? exposePython(jail) : exposeChecked(jail, tool, PROBES[tool]));
    wrappers.push([
      `bin/${tool}`,
      tool === 'expect' ? expectWrapper(path, join(hooks, 'expect.tcl')) : wrapperOf([path]),
    ]);
  }
  // The expected results stay outside the jail, unless a script reads them.
  const isGiven = (path: string): boolean => !EXPECTED.test(path) || suite.text.includes(path);
  const top = await addReadOnlyFolder(jail, 'suite', [
    ...[...suite.files].filter(([path]) => isGiven(path)),
    ...wrappers,
  ]);
  const cwd = await jail.addFolder('suite/project', (project) => symlink('../tester', join(project, 'tester')));
  const environment = await stage.environmentFor(join(cwd, 'src'));
  const XV6_SUITE_TIMEOUT = String(stage.timeout);

  return {
    runnerFor: (wanted) => ({
      ...{ jail, cwd, patience, signal },
      command: [bash, join(hooks, 'ostep.sh'), join(top, 'tests'), tree, ...wanted],
      environment: (base) => environment({ ...base, PATH: `${join(top, 'bin')}:${base.PATH}`, XV6_SUITE_TIMEOUT }),
    }),
    judge: (event) => (event.kind === 'output' ? compare(suite, event) : undefined),
  };
}

function expectWrapper(...paths: [expect: string, hook: string]): string {
  const [expect, hook] = paths.map(quoted);
  return `#!/bin/sh
case $1 in -f | --) shift ;; '' | -*) exec ${expect} "$@" ;; esac
exec ${expect} -- ${hook} "$@"
`;
}

async function compare({ files }: Suite, event: Extract<SuiteEvent, { kind: 'output' }>): Promise<Judgement> {
  const { name, status } = event;
  const needsBoot = /\.exp\b|qemu/.test(textOf(files.get(`tests/${name}.run`)));
  for (const kind of ['out', 'err', 'other'] as const) {
    const bytes = files.get(`tests/${name}.${kind}`);
    const [expected, actual] = [bytes && toByteString(bytes), Buffer.from(event[kind], 'hex').toString('latin1')];
    if (expected === undefined || expected === actual) continue;
    const reason = `${STREAMS[kind]} differs from ${name}.${kind}`;
    return { needsBoot, failure: { reason, diff: await visibleDiff(expected, actual) } };
  }
  const wanted = textOf(files.get(`tests/${name}.rc`)).trim();
  if (wanted === String(status)) return {};
  return { needsBoot, failure: { reason: `the exit status is ${status}, and ${name}.rc has ${wanted}` } };
}
