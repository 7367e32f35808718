import { concat } from '../bytes.js';
import { INSTRUCTIONS_PER_SECOND, type Machine, type MachineEvent } from '../emulator/machine.js';
import type { Board } from '../emulator/machines/board.js';
import { hex } from '../text.js';

/** What a 16550 holds. */
const FIFO_BYTES = 16;
/** The time that a busy guest gets to pass keys on, before more come. Its console drops those that it has no room for. */
const KEY_GAP = INSTRUCTIONS_PER_SECOND / 50;

/** A board behind a plain serial line. As on QEMU, nothing looks into the kernel, and it runs on after a panic. */
export class SerialMachine implements Machine {
  private keys: Uint8Array = new Uint8Array();
  private nextKeysAt = 0;

  constructor(private readonly board: Board) {}

  get now(): number {
    return this.board.now;
  }

  get instructions(): number {
    return this.board.instructions;
  }

  get translationWork(): number {
    return this.board.translationWork;
  }

  run(until: number): MachineEvent {
    if (this.now >= this.nextKeysAt) this.sendKeys();
    const event = this.board.run(until);
    return event.kind === 'idle' && this.sendKeys() ? { kind: 'time' } : event;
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

  private sendKeys(): boolean {
    const { serial } = this.board;
    if (this.keys.length === 0 || serial.unread > 0 || !serial.isListening) return false;
    serial.send(this.keys.subarray(0, FIFO_BYTES));
    this.keys = this.keys.subarray(FIFO_BYTES);
    this.nextKeysAt = this.now + KEY_GAP;
    return true;
  }
}
