import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises';
import { MILLISECOND } from '../emulator/devices/clock.js';
import type { Halt } from '../emulator/events.js';
import type { CpuActivity } from '../emulator/machine/machine.js';
import { HostError } from '../errors.js';
import type { GuestEvent } from '../session/guest.js';
import { RealMachine } from '../session/real-machine.js';
import { printable } from '../text.js';
import type { Qemu } from './find.js';
import type { QemuModel, QemuRequest } from './model.js';
import { type Exit, QemuProcess } from './process.js';

/** A look holds QEMU up, so looks wait for a lull, and get rarer as it lasts. */
const LOOK = { lull: 2 * MILLISECOND, backOff: 0.25, atLeastEvery: 100 * MILLISECOND } as const;
/** Nothing shows that a guest polls its port. One that has run for this long is taken to have set it up. */
const SET_UP_TIME = 200 * MILLISECOND;
const UART = { interruptEnable: 1, lineStatus: 5 } as const;
const ANSWER_SECONDS = 60;
/** With this much output untaken, the guest is made to wait. */
const MAX_UNTAKEN_BYTES = 2 ** 20;

/** A real kernel on QEMU. Its time is the host's, counted only while it is being run. */
export class QemuMachine extends RealMachine {
  readonly instructions = undefined;
  readonly translationWork = 0;
  private timeSpent = 0;
  private runningSince?: number;
  private lastLook = 0;
  private untaken = 0;
  private hasNewKeys = false;
  private exit?: Exit;

  private constructor(
    private readonly qemu: QemuProcess,
    private readonly model: QemuModel,
    private readonly folder: string,
    private readonly request: QemuRequest,
  ) {
    super(request.kernel);
    qemu.screen.on('data', (bytes: Uint8Array) => {
      this.hear(bytes);
      if ((this.untaken += bytes.length) > MAX_UNTAKEN_BYTES) qemu.screen.pause();
    });
    void qemu.exited.then((exit) => (this.exit = exit));
  }

  /** `folder` is for its files. The caller must `stop` it. */
  static async start(
    qemu: Qemu,
    model: QemuModel,
    request: QemuRequest,
    folder: string,
    notice: (text: string) => void,
  ): Promise<QemuMachine> {
    const process = new QemuProcess(qemu.program, model.flags(request, qemu, notice), folder);
    const machine = new QemuMachine(process, model, folder, request);
    if (await machine.answered(process.ask('qmp_capabilities'))) {
      void process.ask('cont');
      return machine;
    }
    await process.stop();
    throw qemuFailure(`${qemu.program} ${qemu.version} did not start`, await process.exited);
  }

  get now(): number {
    const running = this.runningSince === undefined ? 0 : performance.now() - this.runningSince;
    return this.timeSpent + Math.round(running * MILLISECOND);
  }

  async run(until: number): Promise<GuestEvent> {
    this.runningSince = performance.now();
    try {
      for (;;) {
        if (this.exit) return { kind: 'halt', ...this.haltOf(this.exit) };
        const event = this.now >= this.nextLook ? await this.lookAtQemu() : undefined;
        if (event) return event;
        if (this.now >= until) return { kind: 'time' };
        await delay(Math.max(1, (Math.min(until, this.nextLook) - this.now) / MILLISECOND));
      }
    } finally {
      this.timeSpent = this.now;
      this.runningSince = undefined;
    }
  }

  skipTo(): void {
    // It never reports that it is idle.
  }

  override type(keys: Uint8Array, echo: boolean): void {
    super.type(keys, echo);
    this.hasNewKeys = true;
  }

  override takeOutput(): Uint8Array {
    this.untaken = 0;
    this.qemu.screen.resume();
    return super.takeOutput();
  }

  stop(): Promise<void> {
    return this.qemu.stop();
  }

  protected send(keys: Uint8Array): void {
    this.qemu.keyboard.write(keys);
  }

  protected async cpuActivity(): Promise<CpuActivity[]> {
    const registers = await this.answered(this.askMonitor('info registers -a'));
    return registers
      .split(/^CPU#\d+/m)
      .slice(1)
      .map(this.model.cpuActivity);
  }

  private get nextLook(): number {
    const { lastLook, lastActivity } = this;
    if (this.hasNewKeys) return lastLook;
    const pause = Math.max(LOOK.lull, (lastLook - lastActivity) * LOOK.backOff);
    return Math.min(Math.max(lastLook, lastActivity) + pause, lastLook + LOOK.atLeastEvery);
  }

  private async lookAtQemu(): Promise<GuestEvent | undefined> {
    const { qemu, model, now } = this;
    this.hasNewKeys = false;
    const files = this.watched.map((_, i) => join(this.folder, `memory-${i}`));
    const saved = this.watched.map(({ address, length }, i) =>
      qemu.ask('pmemsave', { val: address, size: length, filename: files[i] }),
    );
    const registers = [UART.interruptEnable, UART.lineStatus].map(async (register) =>
      parseInt((await this.askMonitor(model.readUart(register))).split('0x').at(-1) ?? '', 16),
    );
    const [answers, [enabled, status]] = await this.answered(Promise.all([Promise.all(saved), Promise.all(registers)]));
    // What the guest printed before these answers is in another pipe.
    await nextTurn();
    this.lastLook = this.now;
    if (answers.includes(undefined) || Number.isNaN(status)) return undefined;
    return this.look({
      now,
      memory: files.map((file) => readFileSync(file)),
      hasUnread: (status & 1) !== 0,
      isListening: (enabled & 1) !== 0 || now > SET_UP_TIME,
    });
  }

  /** A guest that powers off makes QEMU exit without a word. */
  private haltOf(exit: Exit): Halt {
    const { code, complaint } = exit;
    const { log } = this.request;
    if (code === undefined || (code <= 1 && /terminating on signal/.test(complaint)) || (code === 1 && complaint))
      throw qemuFailure('QEMU stopped', exit);
    return this.model.haltOf(code, existsSync(log) ? readFileSync(log, 'latin1') : '');
  }

  private async askMonitor(command: string): Promise<string> {
    return String((await this.qemu.ask('human-monitor-command', { 'command-line': command })) ?? '');
  }

  /** Stops a QEMU that takes too long, which answers every question. */
  private async answered<T>(answer: Promise<T>): Promise<T> {
    const timer = setTimeout(() => void this.stop(), ANSWER_SECONDS * 1000);
    return answer.finally(() => clearTimeout(timer));
  }
}

function qemuFailure(what: string, { code, signal, complaint }: Exit): HostError {
  const cause = complaint.split('\n').map(printable).join('\n') || (signal ?? `exit code ${code}`);
  return new HostError(`${what}: ${cause}`, 'Check it with xv6 doctor, or leave out --engine qemu.');
}
