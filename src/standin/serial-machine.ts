import { concat } from '../bytes.js';
import { INSTRUCTIONS_PER_SECOND, MILLISECOND } from '../emulator/devices/clock.js';
import type { Machine } from '../emulator/machine/machine.js';
import type { Guest, GuestEvent } from '../session/guest.js';
import { hex } from '../text.js';

/** What a 16550 holds. */
const FIFO_BYTES = 16;
/** The time that a busy guest gets to pass keys on, before more come. Its console drops those that it has no room for. */
const KEY_GAP = INSTRUCTIONS_PER_SECOND / 50;

/** An idle guest has booted, unless a device is about to answer. One that never seems to has by `BOOT_LIMIT`. */
const DEVICE_DELAY = MILLISECOND;
const BOOT_LIMIT = 10 * INSTRUCTIONS_PER_SECOND;
const PROMPT = '$ ';
/**
 * How long the guest stands still after a prompt, unless keys come. Scripts written for QEMU count on reading the prompt,
 * and on answering it, before the guest has printed anything else.
 */
const ANSWER_TIME = INSTRUCTIONS_PER_SECOND / 50;

/** A board behind a plain serial line. As on QEMU, nothing looks into the kernel, and it runs on after a panic. */
export class SerialMachine implements Guest {
  private keys: Uint8Array = new Uint8Array();
  /** Scripts type after the time that QEMU takes to boot. Were their keys echoed before the prompt, lines would differ. */
  private nextKeysAt = BOOT_LIMIT;
  private hasBooted = false;
  private tail = '';

  constructor(private readonly board: Machine) {
    board.serial.onOutput = (byte) => this.hear(byte);
  }

  get now(): number {
    return this.board.now;
  }

  get instructions(): number {
    return this.board.instructions;
  }

  get translationWork(): number {
    return this.board.translationWork;
  }

  get isBehind(): boolean {
    return this.board.isBehind;
  }

  run(until: number): GuestEvent {
    if (this.now >= this.nextKeysAt) this.sendKeys();
    const event = this.board.run(until);
    if (event.kind !== 'idle') return event;
    if (event.until - this.now > DEVICE_DELAY && this.board.serial.isListening) this.noteBooted();
    return this.hasBooted && this.sendKeys() ? { kind: 'time' } : event;
  }

  skipTo(time: number): void {
    this.board.skipTo(time);
  }

  type(keys: Uint8Array): void {
    this.keys = concat([this.keys, keys]);
  }

  feed(bytes: Uint8Array): void {
    this.type(bytes);
  }

  takeOutput(): Uint8Array {
    return this.board.serial.takeOutput();
  }

  describeActivity(): string {
    return this.board
      .cpuActivity()
      .map(({ pc }, cpu) => `CPU ${cpu} is at ${hex(pc)}`)
      .join('; ');
  }

  private hear(byte: number): void {
    this.tail = (this.tail + String.fromCharCode(byte)).slice(-PROMPT.length);
    if (this.tail !== PROMPT) return;
    this.noteBooted();
    this.board.expectSilence();
    this.board.events.push({ kind: 'idle', until: this.now + ANSWER_TIME });
  }

  private noteBooted(): void {
    if (!this.hasBooted) [this.hasBooted, this.nextKeysAt] = [true, 0];
  }

  private sendKeys(): boolean {
    const { serial } = this.board;
    if (this.keys.length === 0 || serial.unread > 0 || !serial.isListening) return false;
    serial.send(this.keys.subarray(0, FIFO_BYTES));
    this.keys = this.keys.subarray(FIFO_BYTES);
    this.nextKeysAt = this.now + KEY_GAP;
    return true;
  }
}
