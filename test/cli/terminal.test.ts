// These run the command on a real pseudo-terminal, through script(1).
import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { execa } from 'execa';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { buildGuest } from '../emulator/cpu/x86/pc.js';
import { cli, folder, has, shipped, XV6 } from '../support/host.js';

let consoleLab: string | undefined;
const onTerminal = (args: string) => startOnTerminal(`"${process.execPath}" "${XV6}" ${args}`);

function startOnTerminal(program: string, at = folder()) {
  const command = `stty cols 80 rows 24; stty -g > before; sh -c 'echo $$ > pid; exec ${program}'; echo "exit $?"; stty -g > after`;
  const child = execa('script', ['-qefc', command, '/dev/null'], {
    cwd: at(),
    env: { SHELL: '/bin/sh', HOME: at() },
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

  it.each(['Ctrl-A x', 'a panic', 'SIGTERM'])('boot --screen takes keys and clicks, and ends at %s', async (ending) => {
    const terminal = onTerminal(`boot --kernel ${(consoleLab ??= buildGuest('console-lab'))} --memory 4 --screen`);
    await terminal.shows('lab ready');
    await terminal.shows('\x1b[?1003h');
    terminal.type('hI\r\x1b[<35;1;1M\x1b[<0;3;2M');
    await terminal.shows('left 2,1');
    if (ending === 'Ctrl-A x') {
      terminal.type('\x1bOP');
      await terminal.shows('graphics mode, of 640 by 400 pixels');
      await terminal.shows('23 a3 2a 17 97 aa 1c 9c 3b');
    }
    if (ending === 'SIGTERM') process.kill(terminal.pid());
    else terminal.type(ending === 'a panic' ? '\x1bOQ' : '\x01x');
    await terminal.shows(`\x1b[?25h\x1b[m\x1b[?7h\x1b[?1049l${ending === 'Ctrl-A x' ? '' : 'lab ready\r\nhI\r\n'}`);
    await terminal.endsRestored({ 'Ctrl-A x': 0, 'a panic': 1, SIGTERM: 143 }[ending]);
  });

  it('boot drops the keys that the kernel takes as text, and answers Ctrl-C', async () => {
    const terminal = onTerminal('boot');
    await terminal.shows('$ ');
    terminal.type('ec\x1b[A\x1bODho\x1b[3~ hi\x1b[15~\r');
    await terminal.shows('$ echo hi\r\nhi\r\n$ ');
    terminal.type('ec\x03ho bye\r');
    await terminal.shows('Ctrl-C means nothing to this kernel.\r\n$ echo bye\r\nbye\r\n');
    terminal.type('\x01x');
    await terminal.endsRestored(0);
  });

  for (const [shell, flags] of [
    ['bash', '--norc'],
    ['zsh', '-f'],
  ]) {
    it.runIf(has(shell))(`Tab completes in ${shell}`, async () => {
      const script = (await cli(['autocomplete', 'script', shell])).stdout;
      const at = folder({ 'my-disk.img': '', rc: `${script}\nxv6() { echo "<$*>"; }; echo ready\n` });
      const terminal = startOnTerminal(`${shell} ${flags} -i`, at);
      terminal.type('. ./rc\n');
      await terminal.shows('ready');
      for (const [keys, line] of [
        ['bo\tmy-\t--ru\tls', 'boot my-disk.img --run ls'],
        ['fs ch\tmy-\t--rep\t', 'fs check my-disk.img --repair'],
        ['run --target r\t--add my\t', 'run --target riscv --add my-disk.img'],
        ['boot --engine=q\t', 'boot --engine=qemu'],
        ['help el\ti\t', 'help elf inspect'],
        ['autoc\tz\t', 'autocomplete zsh'],
      ]) {
        terminal.type(`xv6 ${keys}\n`);
        await terminal.shows(`<${line}>`);
      }
      terminal.type('exit\n');
      await terminal.endsRestored(0);
    });
  }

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
