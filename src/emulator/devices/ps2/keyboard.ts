// A PS/2 keyboard, with scan code sets 1 and 2. A key that is held does not repeat.
import { scanCodesOf } from './keys.js';
import { MAX_UNREAD_BYTES, type Ps2Device, Reply } from './protocol.js';

// prettier-ignore
const Command = {
  setLeds: 0xed, echo: 0xee, scanCodeSet: 0xf0, identify: 0xf2, setTypematic: 0xf3, enable: 0xf4, disable: 0xf5,
  setDefaults: 0xf6, allKeysTypematic: 0xfa, reset: 0xff,
};
/** The controller's translation changes these bytes of the keyboard's answers. */
const TRANSLATED: Record<number, number | undefined> = { 1: 0x43, 2: 0x41, 0x83: 0x41 };
const IDENTITY = [0xab, 0x83];

export class Keyboard implements Ps2Device {
  readonly savedFields = ['output', 'command', 'set', 'isScanning'];
  readonly output: number[] = [];
  /** The command that is waiting for its argument. */
  private command?: number = undefined;
  private set: 1 | 2 = 2;
  private isScanning = true;

  /** `isTranslated` says whether the controller turns set 2 into set 1. */
  constructor(private readonly isTranslated: () => boolean) {}

  setKey(key: string, isDown: boolean): void {
    if (this.isScanning) this.output.push(...scanCodesOf(key, isDown, this.isTranslated() ? 1 : this.set));
  }

  receive(byte: number): void {
    const { command } = this;
    this.command = undefined;
    this.output.length = Math.min(this.output.length, MAX_UNREAD_BYTES);
    const answer = command === undefined ? this.execute(byte) : this.takeArgument(command, byte);
    this.output.push(...answer.map((each) => (this.isTranslated() && TRANSLATED[each]) || each));
  }

  private execute(command: number): number[] {
    switch (command) {
      case Command.echo:
        return [Command.echo];
      case Command.identify:
        return [Reply.acknowledge, ...IDENTITY];
      case Command.setLeds:
      case Command.scanCodeSet:
      case Command.setTypematic:
        this.command = command;
        return [Reply.acknowledge];
      case Command.enable:
        this.isScanning = true;
        return [Reply.acknowledge];
      case Command.allKeysTypematic:
        return [Reply.acknowledge];
      case Command.disable:
      case Command.setDefaults:
      case Command.reset:
        [this.set, this.isScanning] = [2, command !== Command.disable];
        return command === Command.reset ? [Reply.acknowledge, Reply.passedTest] : [Reply.acknowledge];
      default:
        return [Reply.resend];
    }
  }

  private takeArgument(command: number, argument: number): number[] {
    if (command !== Command.scanCodeSet) return [Reply.acknowledge];
    if (argument === 0) return [Reply.acknowledge, this.set];
    if (argument !== 1 && argument !== 2) return [Reply.resend];
    this.set = argument;
    return [Reply.acknowledge];
  }
}
