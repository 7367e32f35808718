// The card's EEPROM of 64 words. A driver reads it a word at a time through EERD, or a bit at a time through EECD.
import { viewOf } from '../../../bytes.js';
import type { Stateful } from '../../state.js';

const WORDS = 64;
const Word = { subsystemId: 0xb, subsystemVendor: 0xc, deviceId: 0xd, vendorId: 0xe, checksum: 0x3f };
/** All the words add up to this. */
const CHECKSUM = 0xbaba;
const Eerd = { START: 1, DONE: 0x10 };
const Eecd = { SK: 1, CS: 2, DI: 4, DO: 8, FWE: 0x30, REQ: 0x40, GNT: 0x80, PRES: 0x100 };
/** A Microwire command is a start bit, an opcode of two bits and an address of six. */
const Microwire = { commandBits: 9, read: 0b110 };

export class Eeprom implements Stateful {
  readonly savedFields = ['pins', 'command', 'clocks'];
  /** @unsaved The guest cannot write it. */
  private readonly words = new Uint16Array(WORDS);
  private pins = 0;
  private command = 0;
  /** How many times the clock has risen since the command's start bit. */
  private clocks = 0;

  constructor(mac: Uint8Array, vendorId: number, deviceId: number) {
    const { words } = this;
    for (let i = 0; i < mac.length / 2; i++) words[i] = viewOf(mac).getUint16(2 * i, true);
    words[Word.subsystemId] = words[Word.deviceId] = deviceId;
    words[Word.subsystemVendor] = words[Word.vendorId] = vendorId;
    words[Word.checksum] = CHECKSUM - words.reduce((sum, word) => sum + word);
  }

  /** Returns what EERD holds after a store of `request`. A read is done at once. */
  readWord(request: number): number {
    if (!(request & Eerd.START)) return request;
    return ((this.words[(request >>> 8) & 0xff] ?? 0) << 16) | (request & 0xff00) | Eerd.DONE;
  }

  get eecd(): number {
    const { command, clocks } = this;
    const bit = clocks - Microwire.commandBits - 1;
    const isReading = bit >= 0 && command >> 6 === Microwire.read;
    const isHigh = !isReading || (this.words[(command + (bit >> 4)) % WORDS] << (bit % 16)) & 0x8000;
    return this.pins | Eecd.PRES | Eecd.GNT | (isHigh ? Eecd.DO : 0);
  }

  set eecd(value: number) {
    const rises = value & ~this.pins & Eecd.SK;
    this.pins = value & (Eecd.SK | Eecd.CS | Eecd.DI | Eecd.FWE | Eecd.REQ);
    if (!(value & Eecd.CS)) {
      this.command = this.clocks = 0;
    } else if (rises && (this.clocks > 0 || value & Eecd.DI)) {
      if (this.clocks++ < Microwire.commandBits) this.command = (this.command << 1) | (value & Eecd.DI ? 1 : 0);
    }
  }
}
