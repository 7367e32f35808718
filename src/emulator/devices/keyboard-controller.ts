// The 8042 keyboard controller, with a keyboard that never sends keys. It also drives the A20 gate and the reset line.
import { type Device, type IrqLine, statelessDevice } from './device.js';

const Status = { hasOutput: 1, passedTest: 4, wasCommand: 8, unlocked: 0x10 };
const INTERRUPTS = 1;
/** At boot, interrupts and scan code translation are on, and the mouse is off. */
const MODE_AT_BOOT = 0x61;
const Output = { running: 1, a20: 2, others: 0xcc };
// prettier-ignore
const Command = {
  readMode: 0x20, writeMode: 0x60, selfTest: 0xaa, testKeyboard: 0xab, readOutput: 0xd0, writeOutput: 0xd1, echo: 0xd2,
  closeA20: 0xdd, openA20: 0xdf, reset: 0xfe,
};
const TEST_PASSED = 0x55;
const ACKNOWLEDGE = 0xfa;
/** The keyboard's answers to echo, identify and reset. It acknowledges all else. */
const ANSWERS: Record<number, number[] | undefined> = {
  0xee: [0xee],
  0xf2: [ACKNOWLEDGE, 0xab, 0x41],
  0xff: [ACKNOWLEDGE, 0xaa],
};
const MAX_QUEUED = 16;

export interface SystemControl {
  isA20Open: boolean;
  reset(): void;
}

/** The controller's own `load` and `store` are its data port, 0x60. */
export class KeyboardController implements Device {
  readonly savedFields = ['mode', 'queue', 'last', 'command'];
  private mode = MODE_AT_BOOT;
  private readonly queue: number[] = [];
  private last = 0;
  /** The command that is waiting for its data byte. */
  private command?: number;

  constructor(
    private readonly interrupt: IrqLine,
    private readonly system: SystemControl,
    private readonly onEmptyPoll: () => void,
  ) {}

  /** The status and command register, at port 0x64. */
  readonly control: Device = statelessDevice({
    load: () => {
      if (this.queue.length === 0) this.onEmptyPoll();
      return Status.unlocked | Status.wasCommand | Status.passedTest | (this.queue.length > 0 ? Status.hasOutput : 0);
    },
    store: (_offset, _size, value) => this.execute(value),
  });

  load(): number {
    this.last = this.queue.shift() ?? this.last;
    this.answer();
    return this.last;
  }

  store(_offset: number, _size: number, value: number): void {
    const { command } = this;
    this.command = undefined;
    if (command === Command.writeMode) this.mode = value;
    else if (command === Command.echo) this.answer(value);
    else if (command !== Command.writeOutput) this.answer(...(ANSWERS[value] ?? [ACKNOWLEDGE]));
    else if (value & Output.running) this.system.isA20Open = (value & Output.a20) !== 0;
    else this.system.reset();
  }

  private execute(command: number): void {
    const { system } = this;
    this.command = [Command.writeMode, Command.writeOutput, Command.echo].includes(command) ? command : undefined;
    if (command === Command.readMode) this.answer(this.mode);
    else if (command === Command.selfTest) this.answer(TEST_PASSED);
    else if (command === Command.testKeyboard) this.answer(0);
    else if (command === Command.readOutput)
      this.answer(Output.others | Output.running | (system.isA20Open ? Output.a20 : 0));
    else if (command === Command.closeA20 || command === Command.openA20)
      system.isA20Open = command === Command.openA20;
    else if (command === Command.reset) system.reset();
  }

  private answer(...bytes: number[]): void {
    if (this.queue.length < MAX_QUEUED) this.queue.push(...bytes);
    this.interrupt(false);
    this.interrupt(this.queue.length > 0 && (this.mode & INTERRUPTS) !== 0);
  }
}

/** Makes port 0x92, which gives direct control of the A20 gate and the reset line. */
export const systemControlPort = (system: SystemControl): Device =>
  statelessDevice({
    load: () => (system.isA20Open ? Output.a20 : 0),
    store: (_offset, _size, value) =>
      value & 1 ? system.reset() : void (system.isA20Open = (value & Output.a20) !== 0),
  });
