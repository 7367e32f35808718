// These run the command on a real pseudo-terminal, through script(1).
import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { execa } from 'execa';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { folder, has, shipped, XV6 } from './support/host.js';

function onTerminal(args: string) {
  const at = folder();
  const command = `stty cols 80 rows 24; stty -g > before; sh -c 'echo $$ > pid; exec "${process.execPath}" "${XV6}" ${args}'; echo "exit $?"; stty -g > after`;
  const child = execa('script', ['-qefc', command, '/dev/null'], {
    cwd: at(),
    env: { SHELL: '/bin/sh' },
    reject: false,
  });
  onTestFinished(() => void child.kill());
  let screen = '';
  child.stdout.on('data', (chunk) => (screen += chunk));
  return {
    type: (keys: string) => child.stdin.write(keys),
    shows: (text: string) => vi.waitFor(() => expect(screen).toContain(text), 30_000),
    pid: () => Number(readFileSync(at('pid'), 'utf8')),
    async endsRestored(exitCode: number) {
      await child;
      expect(screen).toContain(`exit ${exitCode}`);
      expect(readFileSync(at('after'), 'utf8')).toBe(readFileSync(at('before'), 'utf8'));
    },
  };
}

describe.runIf(process.platform === 'linux' && has('script'))('on a terminal', () => {
  it('boot echoes, edits, lists processes and quits with Ctrl-A x', async () => {
    const terminal = onTerminal('boot');
    await terminal.shows('Ctrl-A x');
    await terminal.shows('init: starting sh\r\n$ ');
    terminal.type('echo hx\x7fi; sleep 3; echo slept\r');
    await terminal.shows('hx\b \bi; sleep 3; echo slept\r\nhi\r\nslept\r\n$ ');
    terminal.type('\x10');
    await terminal.shows('2 sleeping sh');
    terminal.type('\x01x');
    await terminal.endsRestored(0);
  });

  it('boot does not wake at the prompt', async () => {
    const terminal = onTerminal('boot');
    await terminal.shows('$ ');
    await delay(500);
    const wakeUps = () =>
      Number(/^voluntary_ctxt_switches:\s+(\d+)/m.exec(readFileSync(`/proc/${terminal.pid()}/status`, 'utf8'))[1]);
    const before = wakeUps();
    await delay(1000);
    expect(readFileSync(`/proc/${terminal.pid()}/stat`, 'utf8')).toMatch(/\) S /);
    expect(wakeUps() - before).toBeLessThan(10);
  });

  it.each([
    ['SIGTERM', 143],
    ['SIGINT', 130],
    ['SIGHUP', 129],
  ])('boot restores it after %s', async (signal, exitCode) => {
    const terminal = onTerminal('boot');
    await terminal.shows('$ ');
    process.kill(terminal.pid(), signal);
    await terminal.endsRestored(exitCode);
  });

  it('boot restores it after a panic, and after an error', async () => {
    const terminal = onTerminal('boot');
    await terminal.shows('$ ');
    terminal.type('kill 1\r');
    await terminal.endsRestored(1);
    await onTerminal('boot none.img').endsRestored(2);
  });

  it('run gives the program the lines, and their end', async () => {
    const terminal = onTerminal(`run "${shipped('wc')}"`);
    terminal.type('a b\n\x04');
    await terminal.shows('1 2 4 ');
    await terminal.endsRestored(0);
  });

  it('build shows its steps', async () => {
    const terminal = onTerminal('build');
    await terminal.shows('Compile sh.c');
    await terminal.endsRestored(0);
  });
});
