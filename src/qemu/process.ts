import { once } from 'node:events';
import type { Duplex, Readable, Writable } from 'node:stream';
import { createInterface } from 'node:readline';
import { execa } from 'execa';

/**
 * The script of a watchdog process that outlives us. Its input ends when we die, for whatever reason. It then kills the
 * process whose id it read, and removes the folder that its argument names.
 */
const WATCHDOG = `
const fs = require('node:fs');
const pid = Number(fs.readFileSync(0, 'utf8'));
try { if (pid > 0) process.kill(pid, 'SIGKILL'); } catch {}
fs.rmSync(process.argv[1], { recursive: true, force: true, maxRetries: 3 });`;

// prettier-ignore
const CONNECTIONS = [
  '-S', '-nodefaults', '-no-reboot', '-display', 'none',
  '-chardev', 'stdio,id=console,signal=off', '-serial', 'chardev:console',
  '-chardev', 'socket,id=qmp,fd=3', '-mon', 'chardev=qmp,mode=control',
];
const MAX_STDERR_CHARS = 2000;
/** QEMU 7.2 can hang for good, with its disks written, if the guest powers off while a monitor command is pending. */
const EXIT_GRACE_MS = 500;

export interface Exit {
  readonly code?: number;
  readonly signal?: string;
  /** The end of what QEMU wrote to stderr. */
  readonly stderr: string;
}

/** A QEMU that starts paused, with its serial port and its monitor (QMP) on pipes that only we hold. */
export class QemuProcess {
  readonly serialIn: Writable;
  readonly serialOut: Readable;
  readonly exited: Promise<Exit>;
  readonly stop: () => Promise<void>;
  private readonly monitor: Duplex;
  private readonly pending: ((reply: unknown) => void)[] = [];
  private hasPoweredOff = false;

  /** `folder` holds QEMU's temporary files, and is removed if we die. */
  constructor(program: string, flags: readonly string[], folder: string) {
    // Both processes are detached from the terminal: Ctrl-C must end the run through us, so that --save still saves.
    const options = { detached: true, reject: false, buffer: false } as const;
    const watchdog = execa(process.execPath, ['-e', WATCHDOG, folder], {
      ...options,
      stdio: ['pipe', 'ignore', 'ignore'],
      env: { NODE_OPTIONS: undefined, NODE_EXTRA_CA_CERTS: undefined },
    });
    const qemu = execa(program, [...CONNECTIONS, ...flags], { ...options, stdio: ['pipe', 'pipe', 'pipe', 'pipe'] });
    watchdog.stdin.write(String(qemu.pid ?? 0));

    this.serialIn = qemu.stdin;
    this.serialOut = qemu.stdout;
    this.monitor = qemu.stdio[3] as Duplex;
    let stderr = '';
    qemu.stderr.on('data', (chunk: Buffer) => (stderr = (stderr + String(chunk)).slice(-MAX_STDERR_CHARS)));
    const replies = createInterface(this.monitor).on('line', (line) => this.receive(line));
    // Writing to a QEMU that has just ended fails. `exited` reports the end, so the error can be ignored.
    for (const stream of [this.serialIn, this.monitor, replies]) stream.on('error', () => undefined);

    // When one stream fails, execa drops what the others still hold, unless they are read to their end first.
    const drained = once(this.serialOut, 'close').catch(() => undefined);
    this.exited = qemu.then(async ({ exitCode, signal }) => {
      // QEMU's process id may soon be reused, so the watchdog must not kill it.
      watchdog.kill('SIGKILL');
      await Promise.all([watchdog, drained]);
      for (const answer of this.pending.splice(0)) answer(undefined);
      this.monitor.destroy();
      return {
        code: qemu.exitCode ?? exitCode ?? (this.hasPoweredOff ? 0 : undefined),
        signal,
        stderr: stderr.trim(),
      };
    });
    this.stop = async () => {
      qemu.kill('SIGKILL');
      this.serialOut.resume();
      await this.exited;
    };
  }

  /** Runs a QMP command, and returns its result, or undefined if it fails or QEMU has ended. */
  execute(command: string, parameters: object = {}): Promise<unknown> {
    if (!this.monitor.writable) return Promise.resolve(undefined);
    this.monitor.write(`${JSON.stringify({ execute: command, arguments: parameters })}\n`);
    return new Promise((resolve) => this.pending.push(resolve));
  }

  private receive(line: string): void {
    if (line.includes('"event": "SHUTDOWN"') && line.includes('"guest": true')) {
      this.hasPoweredOff = true;
      setTimeout(() => void this.stop(), EXIT_GRACE_MS).unref();
    }
    // QMP's greeting and its events are not replies to any command.
    if (/^\{"(return|error)"/.test(line) && line.endsWith('}'))
      this.pending.shift()?.((JSON.parse(line) as { return?: unknown }).return);
  }
}
