// The 8042 keyboard controller, with a PS/2 keyboard and a PS/2 mouse. It also drives the A20 gate and the reset line.
import { type Alarm, type Clock, MILLISECOND } from './clock.js';
import { type Device, type IrqLine, statelessDevice } from './device.js';
import { Keyboard } from './ps2/keyboard.js';
import { Mouse } from './ps2/mouse.js';
import type { InputEvent } from './ps2/protocol.js';

const Status = { hasOutput: 1, passedTest: 4, wasCommand: 8, unlocked: 0x10, isFromMouse: 0x20 };
const Mode = { keyboardInterrupt: 1, mouseInterrupt: 2, keyboardOff: 0x10, mouseOff: 0x20, translate: 0x40 };
const MODE_AT_BOOT = Mode.keyboardInterrupt | Mode.mouseOff | Mode.translate;
const Output = { running: 1, a20: 2, others: 0xcc };
// prettier-ignore
const Command = {
  readMode: 0x20, writeMode: 0x60, disableMouse: 0xa7, enableMouse: 0xa8, testMouse: 0xa9, selfTest: 0xaa,
  testKeyboard: 0xab, disableKeyboard: 0xad, enableKeyboard: 0xae, readInput: 0xc0, readOutput: 0xd0, writeOutput: 0xd1,
  echoAsKeyboard: 0xd2, echoAsMouse: 0xd3, writeMouse: 0xd4, closeA20: 0xdd, openA20: 0xdf, reset: 0xfe,
};
const TEST_PASSED = 0x55;
const NOT_INHIBITED = 0x80;
/** A key or a packet takes about this long on the wire. */
const EVENT_TIME = MILLISECOND;

export interface SystemControl {
  isA20Open: boolean;
  reset(): void;
}

export interface KeyboardWiring {
  readonly clock: Clock;
  readonly keyboardInterrupt: IrqLine;
  readonly mouseInterrupt: IrqLine;
  readonly system: SystemControl;
  readonly onEmptyPoll: () => void;
}

interface OutputByte {
  readonly value: number;
  readonly isFromMouse: boolean;
}

/** The controller's own `load` and `store` are its data port, 0x60. */
export class KeyboardController implements Device {
  readonly savedFields = ['keyboard', 'mouse', 'mode', 'command', 'buffer', 'answer', 'last', 'events', 'isAlarmSet'];
  private readonly keyboard = new Keyboard(() => (this.mode & Mode.translate) !== 0);
  readonly mouse = new Mouse();
  private mode = MODE_AT_BOOT;
  /** The command that is waiting for its data byte. */
  private command?: number = undefined;
  /** The output buffer, which holds the byte that the guest will read next. */
  private buffer?: OutputByte = undefined;
  /** The controller's own answer waits here while the buffer is full. */
  private answer?: OutputByte = undefined;
  private last = 0;
  /** The host's events wait here. Each happens once the guest has read the one before, so none is lost. */
  private readonly events: InputEvent[] = [];
  private isAlarmSet = false;
  /** @unsaved The clock saves its time. */
  private readonly alarm: Alarm;

  constructor(
    /** @unsaved It never changes. */
    private readonly wiring: KeyboardWiring,
  ) {
    this.alarm = wiring.clock.alarm(() => this.takeEvent());
  }

  /** The status and command register, at port 0x64. */
  readonly control: Device = statelessDevice({
    load: () => {
      const { buffer } = this;
      if (!buffer) this.wiring.onEmptyPoll();
      const output = buffer ? Status.hasOutput | (buffer.isFromMouse ? Status.isFromMouse : 0) : 0;
      return Status.unlocked | Status.wasCommand | Status.passedTest | output;
    },
    store: (_offset, _size, value) => {
      this.execute(value);
      this.update();
    },
  });

  /** Returns how many of the host's events the guest has yet to read. An unread byte counts as one. */
  get unread(): number {
    return this.events.length + (this.buffer || this.mouse.hasMoreToReport ? 1 : 0);
  }

  send(event: InputEvent): void {
    this.events.push(event);
    this.update();
  }

  load(): number {
    this.last = this.buffer?.value ?? this.last;
    this.buffer = undefined;
    // Each byte has its own rising edge.
    this.wiring.keyboardInterrupt(false);
    this.wiring.mouseInterrupt(false);
    this.update();
    return this.last;
  }

  store(_offset: number, _size: number, value: number): void {
    const { command } = this;
    const { system } = this.wiring;
    this.command = undefined;
    if (command === Command.writeMode) {
      this.mode = value;
    } else if (command === Command.echoAsKeyboard || command === Command.echoAsMouse) {
      this.answer = { value, isFromMouse: command === Command.echoAsMouse };
    } else if (command === Command.writeOutput) {
      if (value & Output.running) system.isA20Open = (value & Output.a20) !== 0;
      else system.reset();
    } else {
      // Talking to a device releases its clock line, which enables it.
      const isForMouse = command === Command.writeMouse;
      this.mode &= ~(isForMouse ? Mode.mouseOff : Mode.keyboardOff);
      (isForMouse ? this.mouse : this.keyboard).receive(value);
    }
    this.update();
  }

  private execute(command: number): void {
    const { system } = this.wiring;
    const answer = (value: number): void => void (this.answer = { value, isFromMouse: false });
    this.command = undefined;
    switch (command) {
      case Command.writeMode:
      case Command.writeOutput:
      case Command.echoAsKeyboard:
      case Command.echoAsMouse:
      case Command.writeMouse:
        return void (this.command = command);
      case Command.readMode:
        return answer(this.mode);
      case Command.selfTest:
        return answer(TEST_PASSED);
      case Command.testKeyboard:
      case Command.testMouse:
        return answer(0);
      case Command.readInput:
        return answer(NOT_INHIBITED);
      case Command.readOutput:
        return answer(Output.others | Output.running | (system.isA20Open ? Output.a20 : 0));
      case Command.disableKeyboard:
        return void (this.mode |= Mode.keyboardOff);
      case Command.enableKeyboard:
        return void (this.mode &= ~Mode.keyboardOff);
      case Command.disableMouse:
        return void (this.mode |= Mode.mouseOff);
      case Command.enableMouse:
        return void (this.mode &= ~Mode.mouseOff);
      case Command.closeA20:
      case Command.openA20:
        return void (system.isA20Open = command === Command.openA20);
      case Command.reset:
        return system.reset();
    }
  }

  /** Fills the output buffer if it is empty, sets the interrupt lines, and schedules the next event. */
  private update(): void {
    const { mode, wiring } = this;
    const buffer = (this.buffer ??= this.nextByte());
    wiring.keyboardInterrupt(buffer?.isFromMouse === false && (mode & Mode.keyboardInterrupt) !== 0);
    wiring.mouseInterrupt(buffer?.isFromMouse === true && (mode & Mode.mouseInterrupt) !== 0);
    if (buffer || this.isAlarmSet || this.unread === 0) return;
    this.isAlarmSet = true;
    this.alarm.set(wiring.clock.now + EVENT_TIME);
  }

  private nextByte(): OutputByte | undefined {
    const { answer, mode, keyboard, mouse } = this;
    this.answer = undefined;
    if (answer) return answer;
    const device = keyboard.output.length > 0 && !(mode & Mode.keyboardOff) ? keyboard : mouse;
    const value = device === mouse && mode & Mode.mouseOff ? undefined : device.output.shift();
    return value === undefined ? undefined : { value, isFromMouse: device === mouse };
  }

  private takeEvent(): void {
    const { mouse, keyboard } = this;
    this.isAlarmSet = false;
    if (this.buffer) return;
    const event = mouse.hasMoreToReport ? undefined : this.events.shift();
    if (event?.kind === 'key') keyboard.setKey(event.key, event.isDown);
    else if (event) mouse.take(event);
    else if (mouse.hasMoreToReport) mouse.report();
    this.update();
  }
}

/** Makes port 0x92, which gives direct control of the A20 gate and the reset line. */
export const systemControlPort = (system: SystemControl): Device =>
  statelessDevice({
    load: () => (system.isA20Open ? Output.a20 : 0),
    store: (_offset, _size, value) =>
      value & 1 ? system.reset() : void (system.isA20Open = (value & Output.a20) !== 0),
  });
