// Prints our times as ratios to a baseline measured in the same run. Exit 1 if one misses its target.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from '../dist/index.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'xv6-bench-'));
const xv6 = (...args) => [process.execPath, here('../bin/run.js'), ...args];
// Extra certificates slow every start of Node, which would flatter the ratios.
const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };

function timed([program, ...args]) {
  const started = performance.now();
  const { status, error, stdout, stderr } = spawnSync(program, args, { cwd: scratch, env, encoding: 'utf8' });
  if (status !== 0) throw new Error(`${program} ${args.join(' ')} failed: ${error?.message ?? stderr}`);
  return { milliseconds: performance.now() - started, stdout };
}

/** Other load on the host only ever adds time, and hits a long run more often than a short one. */
const fastest = (runs) => Math.min(...runs.map((run) => run.milliseconds));

/** Whole processes from a cold start, taking turns. */
function compare(ours, baseline, rounds) {
  const runs = Array.from({ length: rounds }, () => [timed(ours), timed(baseline)]);
  const outputs = new Set(runs.flat().map((run) => run.stdout));
  return {
    ours: fastest(runs.map(([run]) => run)),
    baseline: fastest(runs.map(([, run]) => run)),
    agree: outputs.size === 1,
  };
}

function report(work, measured, value, limit, unit) {
  console.log(
    `| ${work} | ${measured} | ${value.toFixed(unit === '×' ? 1 : 0)}${unit} | ${limit}${unit}${value > limit ? ', MISSED' : ''} |`,
  );
  if (value > limit) process.exitCode = 1;
}

function reportRatio(work, { ours, baseline }, baselineName, limit) {
  report(work, `${ours.toFixed(0)} ms; ${baselineName} ${baseline.toFixed(0)} ms`, ours / baseline, limit, '×');
}

function peakMegabytes([node, ...args]) {
  const [probe, result] = [join(scratch, 'probe.mjs'), join(scratch, 'peak')];
  writeFileSync(
    probe,
    `import fs from 'node:fs'; process.on('exit', () => fs.writeFileSync('peak', String(process.resourceUsage().maxRSS)));`,
  );
  timed([node, '--import', pathToFileURL(probe).href, ...args]);
  return (Number(readFileSync(result, 'utf8')) * 1024) / 1e6;
}

try {
  console.log(
    `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, ${timed(['cc', '--version']).stdout.split('\n')[0]}\n`,
  );
  console.log('| Work | Fastest run | Result | Target |\n|---|---|---|---|');
  for (const name of ['sieve', 'crc', 'sort', 'recursion']) {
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
  report('the same, peak memory', '', peakMegabytes(echo), 200, ' MB');
  reportRatio('`xv6 mkfs`', compare(xv6('mkfs'), bareNode, 21), '`node -e 0`', 4);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
