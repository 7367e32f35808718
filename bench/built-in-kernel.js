// Compares the built-in kernel with native code, and our start-up time with Node's.
import { join } from 'node:path';
import { build } from '../dist/index.js';
import { here, HOST, PROGRAMS, report, scratch, timed, timedWithMemory, xv6 } from './measure.js';

/**
 * Returns the shortest time. Other load on the host only adds time, and hits a long run more often than a short one.
 */
const fastest = (runs) => Math.min(...runs.map((run) => run.milliseconds));

/** Times two commands alternately, each as a whole process from a cold start. */
function compare(ours, baseline, rounds) {
  const runs = Array.from({ length: rounds }, () => [timed(ours), timed(baseline)]);
  const outputs = new Set(runs.flat().map((run) => run.stdout));
  return {
    ours: fastest(runs.map(([run]) => run)),
    baseline: fastest(runs.map(([, run]) => run)),
    agree: outputs.size === 1,
  };
}

function reportRatio(work, { ours, baseline }, baselineName, limit) {
  report([work, `${ours.toFixed(0)} ms; ${baselineName} ${baseline.toFixed(0)} ms`], ours / baseline, 1, limit, '×');
}

export async function benchBuiltInKernel() {
  console.log(`${HOST}, ${timed(['cc', '--version']).stdout.split('\n')[0]}\n`);
  console.log('| Work | Fastest run | Result | Target |\n|---|---|---|---|');
  for (const name of PROGRAMS) {
    const source = here(`programs/${name}.c`);
    await build({ sources: [source], out: scratch });
    timed(['cc', '-O2', '-DNATIVE', source, '-o', name]);
    const times = compare(xv6('run', `_${name}`), [join(scratch, name)], 7);
    if (!times.agree) throw new Error(`${name} gives another checksum than the native build`);
    reportRatio(name, times, 'native', 5);
  }
  const bareNode = [process.execPath, '-e', '0'];
  const echo = xv6('boot', '--run', 'echo hi');
  reportRatio("`xv6 boot --run 'echo hi'`", compare(echo, bareNode, 21), '`node -e 0`', 6);
  report(['the same, peak memory', ''], timedWithMemory(echo).megabytes, 0, 200, ' MB');
  reportRatio('`xv6 mkfs`', compare(xv6('mkfs'), bareNode, 21), '`node -e 0`', 4);
}
