import { MILLISECOND } from '../emulator/devices/clock.js';
import type { CpuActivity, Machine } from '../emulator/machine/machine.js';
import type { KernelObserver } from '../introspect/kernel-observer.js';
import { explainPanic, explainStandstill } from '../introspect/post-mortem.js';
import type { GuestEvent } from './guest.js';
import { type KernelFacts, RealMachine } from './real-machine.js';

/** A real kernel on one of our boards. It is looked at only at times that the guest decides, so runs repeat exactly. */
export class BoardMachine extends RealMachine {
  private nextLook = 0;
  /** Output was taken for a notice. It counts as of the next look, so that notices do not change the run. */
  private hasHeardEarly = false;

  constructor(
    private readonly board: Machine,
    kernel: KernelFacts,
    private readonly observer?: KernelObserver,
  ) {
    super(kernel);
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
    const { board } = this;
    for (;;) {
      const due = board.now >= this.nextLook ? this.lookAtBoard() : undefined;
      if (due) return due;
      const event = board.run(Math.min(until, this.nextLook));
      if (event.kind !== 'time' && event.kind !== 'idle') this.hearEarly(board.serial.takeOutput());
      if (event.kind === 'idle') {
        return this.lookAtBoard() ?? { kind: 'idle', until: Math.min(event.until, this.nextIdleLook) };
      }
      if (event.kind !== 'time' || board.now >= until || board.now < this.nextLook) return event;
    }
  }

  skipTo(time: number): void {
    this.board.skipTo(time);
  }

  override type(keys: Uint8Array, echo: boolean): void {
    super.type(keys, echo);
    this.nextLook = this.now;
    this.observer?.keysTyped();
  }

  override explain(panic?: string): string | undefined {
    const { observer } = this;
    if (!observer) return super.explain(panic);
    return panic === undefined ? explainStandstill(observer) : explainPanic(observer, panic);
  }

  protected send(keys: Uint8Array): void {
    this.board.serial.send(keys);
  }

  protected cpuActivity(): CpuActivity[] {
    return this.board.cpuActivity();
  }

  private hearEarly(bytes: Uint8Array): void {
    this.hear(bytes);
    this.hasHeardEarly ||= bytes.length > 0;
  }

  private lookAtBoard(): GuestEvent | undefined {
    const { board, now } = this;
    const { serial } = board;
    this.nextLook = now + MILLISECOND;
    this.hear(serial.takeOutput());
    if (this.hasHeardEarly) [this.lastActivity, this.hasHeardEarly] = [now, false];
    const memory = this.watched.map(({ address, length }) => board.peek(address, length));
    const event = this.look({ now, memory, hasUnread: serial.unread > 0, isListening: serial.isListening });
    if (event?.kind === 'input' && event.reader !== 'maybe') board.expectSilence();
    return event;
  }
}
