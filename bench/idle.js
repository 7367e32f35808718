// Measures the CPU use and the echo latency at an idle prompt on a terminal. It needs Linux, for script(1) and /proc.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { env, scratch, xv6 } from './measure.js';

const MAX_PERCENT = 5;
const WINDOWS = [
  { title: 'the first 5 s', seconds: 5 },
  { title: 'the next 15 s', seconds: 15 },
];
const PATIENCE_MS = 60_000;

const quoted = (word) => `'${word.replaceAll("'", `'\\''`)}'`;

/** Returns the CPU time of all of a process's threads, in hundredths of a second. */
function cpuTime(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ');
  return Number(fields[11]) + Number(fields[12]);
}

async function measurePrompt(folder) {
  const command = `echo pid $$; exec ${xv6('boot', folder, '--no-build').map(quoted).join(' ')}`;
  const terminal = spawn('script', ['-qefc', command, '/dev/null'], {
    cwd: scratch,
    env: { ...env, SHELL: '/bin/sh' },
  });
  const closed = once(terminal, 'close');
  let screen = '';
  terminal.stdout.on('data', (chunk) => (screen += chunk));
  async function shows(ending) {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    while (!screen.endsWith(ending)) {
      const hasMore = await Promise.race([once(terminal.stdout, 'data', { signal }), closed.then(() => false)]);
      if (!hasMore) throw new Error(`${folder} ended before it showed "${ending}":\n${screen.slice(-500)}`);
    }
  }

  try {
    await shows('$ ');
    const pid = /pid (\d+)/.exec(screen)[1];
    const figures = [];
    for (const { title, seconds } of WINDOWS) {
      const before = cpuTime(pid);
      await delay(1000 * seconds);
      const value = (cpuTime(pid) - before) / seconds;
      figures.push({ title: `a core at the prompt, ${title}`, value, limit: MAX_PERCENT, unit: '%' });
    }
    for (const [key, which] of [
      ['a', 'first'],
      ['b', 'second'],
    ]) {
      const pressed = performance.now();
      terminal.stdin.write(key);
      await shows(key);
      figures.push({ title: `the echo of the ${which} key`, value: performance.now() - pressed, unit: ' ms' });
      await delay(1000);
    }
    terminal.stdin.write('\x01x');
    await closed;
    return figures;
  } finally {
    terminal.kill();
  }
}

export const idleWork = ({ folder }) => [{ figures: () => measurePrompt(folder) }];
