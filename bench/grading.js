// Grades 200 made-up submissions in several ways, which must all give the same bytes. Exit 1 if they do not, or if a
// figure misses its target.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { HOST, report, scratch, timed, timedWithMemory, xv6 } from './measure.js';
import { ASSIGNMENT, generate } from './submissions.js';

const [SMALL, LARGE, SHARDS, MORE_TESTS] = [20, 200, 4, 100];

writeFileSync(join(scratch, 'xv6.yaml'), ASSIGNMENT);
const submissions = await generate(join(scratch, 'in'), LARGE);
const grade = (out, count, ...flags) =>
  xv6('grade', 'xv6.yaml', ...submissions.slice(0, count).map(({ path }) => path), '--out', out, ...flags);
const seconds = ({ milliseconds }) => `${(milliseconds / 1000).toFixed(1)} s`;

function contentsOf(out) {
  const names = ['scores.csv', ...readdirSync(join(scratch, out, 'reports')).map((name) => join('reports', name))];
  // A kill may leave a temporary file.
  return names.filter((name) => !name.endsWith('.tmp')).map((name) => readFileSync(join(scratch, out, name), 'utf8'));
}

function compare(title, out, run) {
  assert.deepEqual(contentsOf(out), contentsOf('first'), title);
  console.log(`| ${title} | ${seconds(run)} | the same reports | |`);
}

console.log(`${HOST}\n\n| Work | Measured | Result | Target |\n|---|---|---|---|`);
const small = timedWithMemory(grade('small', SMALL));
const large = timedWithMemory(grade('first', LARGE, '--json'));
assert.deepEqual(
  JSON.parse(large.stdout).scores.map(({ name, score }) => [name, score]),
  submissions.map(({ name, score }) => [name, score]),
);
const ratio = (key) => large[key] / small[key];
report(
  [`time for ${LARGE} and for ${SMALL}`, `${seconds(large)}; ${seconds(small)}`],
  ratio('milliseconds'),
  1,
  11,
  '×',
);
report(
  ['their peak memory, without the compilers', `${large.megabytes.toFixed(0)} MB; ${small.megabytes.toFixed(0)} MB`],
  ratio('megabytes'),
  2,
  1.5,
  '×',
);

const moreTests = Array.from({ length: MORE_TESTS }, (_, i) => `  - { name: t${i}, run: greet, expect: "hello\\n" }\n`);
writeFileSync(join(scratch, 'more.yaml'), ASSIGNMENT + moreTests.join(''));
const [few, many] = ['xv6.yaml', 'more.yaml'].map((spec) =>
  timed(xv6('test', spec, '--dir', submissions[0].path, '--jobs', '1')),
);
report(
  [`one more test, on one thread`, `${MORE_TESTS + 2} tests ${seconds(many)}; 2 tests ${seconds(few)}`],
  (many.milliseconds - few.milliseconds) / MORE_TESTS,
  0,
  100,
  ' ms',
);

compare('a second run', 'second', timed(grade('second', LARGE)));

const spinners = Array.from({ length: availableParallelism() }, () => spawn(process.execPath, ['-e', 'for (;;);']));
try {
  compare('with every core busy', 'loaded', timed(grade('loaded', LARGE)));
} finally {
  for (const spinner of spinners) spinner.kill('SIGKILL');
}

const [node, ...args] = grade('resumed', LARGE);
const doomed = spawn(node, args, { cwd: scratch, env: { ...process.env, TMPDIR: scratch } });
doomed.stderr.on('data', (text) => text.includes(`[${LARGE / 2}/`) && doomed.kill('SIGKILL'));
assert.equal((await once(doomed, 'exit'))[1], 'SIGKILL');
compare('resumed after SIGKILL at half way', 'resumed', timed(grade('resumed', LARGE)));

const shards = Array.from({ length: SHARDS }, (_, i) => `shard${i + 1}`);
const runs = shards.map((out, i) => timed(grade(out, LARGE, '--shard', `${i + 1}/${SHARDS}`)));
runs.push(timed(xv6('merge', ...shards, '--out', 'merged')));
compare(`${SHARDS} shards in turn, merged`, 'merged', {
  milliseconds: runs.reduce((sum, run) => sum + run.milliseconds, 0),
});
