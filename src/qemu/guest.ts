import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises';
import { MILLISECOND } from '../emulator/devices/clock.js';
import type { Halt } from '../emulator/events.js';
import { HostError } from '../errors.js';
import { asKeys, ConsoleMonitor, describeCpus } from '../session/console-monitor.js';
import type { Guest, GuestEvent } from '../session/guest.js';
import { printable } from '../text.js';
import type { Qemu } from './find.js';
import type { QemuModel, QemuRequest } from './model.js';
import { type Exit, QemuProcess } from './process.js';

/** A poll stalls QEMU, so each poll waits for a pause in the output, and polls get rarer as the pause goes on. */
const POLL = { quietTime: 2 * MILLISECOND, backOff: 0.25, atLeastEvery: 100 * MILLISECOND } as const;
/** A guest that polls its UART gives no sign of it. After this much time, the UART is assumed to be set up. */
const SET_UP_TIME = 200 * MILLISECOND;
const UART = { interruptEnable: 1, lineStatus: 5 } as const;
const REPLY_SECONDS = 60;
/** Once this many bytes of output are waiting for `takeOutput`, we stop reading from QEMU, which blocks the guest. */
const MAX_BUFFERED_BYTES = 2 ** 20;

/** A real kernel on QEMU. Guest time is the host's time, counted only during calls of `run`. */
export class QemuGuest implements Guest {
  readonly instructions = undefined;
  readonly translationWork = 0;
  private readonly monitor: ConsoleMonitor;
  private timeSpent = 0;
  private runningSince?: number;
  private lastPoll = 0;
  private bufferedBytes = 0;
  private hasNewKeys = false;
  private exit?: Exit;

  private constructor(
    private readonly qemu: QemuProcess,
    private readonly model: QemuModel,
    private readonly folder: string,
    private readonly request: QemuRequest,
  ) {
    this.monitor = new ConsoleMonitor(request.kernel, {
      now: () => this.now,
      send: (keys) => qemu.serialIn.write(keys),
    });
    qemu.serialOut.on('data', (bytes: Uint8Array) => {
      this.monitor.onOutput(bytes);
      if ((this.bufferedBytes += bytes.length) > MAX_BUFFERED_BYTES) qemu.serialOut.pause();
    });
    void qemu.exited.then((exit) => (this.exit = exit));
  }

  /** Starts QEMU, with `folder` for its temporary files. The caller must `stop` the guest. */
  static async start(
    qemu: Qemu,
    model: QemuModel,
    request: QemuRequest,
    folder: string,
    notice: (text: string) => void,
  ): Promise<QemuGuest> {
    const flags = [...(await model.flags(request, qemu, notice)), ...(request.devices ?? [])];
    const process = new QemuProcess(qemu.program, flags, folder);
    const guest = new QemuGuest(process, model, folder, request);
    if (await guest.awaitReply(process.execute('qmp_capabilities'))) {
      void process.execute('cont');
      return guest;
    }
    await process.stop();
    throw qemuFailure(`${qemu.program} ${qemu.version} did not start`, await process.exited);
  }

  get now(): number {
    const running = this.runningSince === undefined ? 0 : performance.now() - this.runningSince;
    return this.timeSpent + Math.round(running * MILLISECOND);
  }

  get hasBackgroundJobs(): boolean | undefined {
    return this.monitor.hasBackgroundJobs;
  }

  async run(until: number): Promise<GuestEvent> {
    this.runningSince = performance.now();
    try {
      for (;;) {
        if (this.exit) return { kind: 'halt', ...this.haltOf(this.exit) };
        const event = this.now >= this.nextPoll ? await this.poll() : undefined;
        if (event) return event;
        if (this.now >= until) return { kind: 'time' };
        await delay(Math.max(1, (Math.min(until, this.nextPoll) - this.now) / MILLISECOND));
      }
    } finally {
      this.timeSpent = this.now;
      this.runningSince = undefined;
    }
  }

  skipTo(): void {
    // This guest never reports that it is idle, so there is no time to skip.
  }

  type(keys: Uint8Array, echo: boolean): void {
    this.monitor.type(keys, echo);
    this.hasNewKeys = true;
  }

  feed(bytes: Uint8Array): void {
    this.type(asKeys(bytes), false);
  }

  takeOutput(): Uint8Array {
    this.bufferedBytes = 0;
    this.qemu.serialOut.resume();
    return this.monitor.takeOutput();
  }

  stop(): Promise<void> {
    return this.qemu.stop();
  }

  async describeActivity(): Promise<string> {
    const registers = await this.awaitReply(this.monitorCommand('info registers -a'));
    const cpus = registers.split(/^CPU#\d+/m).slice(1);
    return describeCpus(this.request.kernel, cpus.map(this.model.cpuActivity));
  }

  explain(panic?: string): string | undefined {
    return panic === undefined ? undefined : this.monitor.explainPanic();
  }

  private get nextPoll(): number {
    const [{ lastPoll }, { lastActivity }] = [this, this.monitor];
    if (this.hasNewKeys) return lastPoll;
    const pause = Math.max(POLL.quietTime, (lastPoll - lastActivity) * POLL.backOff);
    return Math.min(Math.max(lastPoll, lastActivity) + pause, lastPoll + POLL.atLeastEvery);
  }

  private async poll(): Promise<GuestEvent | undefined> {
    const { qemu, model, now } = this;
    this.hasNewKeys = false;
    const files = this.monitor.variables.map((_, i) => join(this.folder, `memory-${i}`));
    const saved = this.monitor.variables.map(({ address, length }, i) =>
      qemu.execute('pmemsave', { val: address, size: length, filename: files[i] }),
    );
    const registers = [UART.interruptEnable, UART.lineStatus].map(async (register) =>
      parseInt((await this.monitorCommand(model.readUart(register))).split('0x').at(-1) ?? '', 16),
    );
    const [answers, [enabled, status]] = await this.awaitReply(
      Promise.all([Promise.all(saved), Promise.all(registers)]),
    );
    // Output that the guest printed before these replies is in another pipe, so let the event loop read it first.
    await nextTurn();
    this.lastPoll = this.now;
    if (answers.includes(undefined) || Number.isNaN(status)) return undefined;
    return this.monitor.poll({
      now,
      memory: files.map((file) => readFileSync(file)),
      hasUnread: (status & 1) !== 0,
      isListening: (enabled & 1) !== 0 || now > SET_UP_TIME,
    });
  }

  /** Works out from QEMU's exit how the guest halted. When a guest powers off, QEMU exits without a message. */
  private haltOf(exit: Exit): Halt {
    const { code, stderr } = exit;
    const { log } = this.request;
    if (code === undefined || (code <= 1 && /terminating on signal/.test(stderr)) || (code === 1 && stderr))
      throw qemuFailure('QEMU stopped', exit);
    return this.model.haltOf(code, existsSync(log) ? readFileSync(log, 'latin1') : '');
  }

  private async monitorCommand(command: string): Promise<string> {
    return String((await this.qemu.execute('human-monitor-command', { 'command-line': command })) ?? '');
  }

  /** Awaits a reply. If QEMU takes too long it is killed, which resolves every pending command. */
  private async awaitReply<T>(answer: Promise<T>): Promise<T> {
    const timer = setTimeout(() => void this.stop(), REPLY_SECONDS * 1000);
    return answer.finally(() => clearTimeout(timer));
  }
}

function qemuFailure(what: string, { code, signal, stderr }: Exit): HostError {
  const cause = stderr.split('\n').map(printable).join('\n') || (signal ?? `exit code ${code}`);
  return new HostError(`${what}: ${cause}`, 'Check it with xv6 doctor, or leave out --engine qemu.');
}
