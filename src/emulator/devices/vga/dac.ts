import type { Device } from '../device.js';
import { VgaPort } from './registers.js';

const State = { writing: 0, reading: 3 };

/** The digital-to-analogue converter, which holds a palette of 256 colours. Its offsets are port numbers. */
export class Dac implements Device {
  readonly savedFields = ['palette', 'pending', 'readIndex', 'writeIndex', 'component', 'state'];
  /** The red, green and blue of each colour. */
  readonly palette = new Uint8Array(3 * 256);
  /** A colour changes only when its blue is written, and waits here until then. */
  private readonly pending = new Uint8Array(3);
  private readIndex = 0;
  private writeIndex = 0;
  private component = 0;
  private state = State.writing;

  load(port: number): number {
    if (port === VgaPort.dacReadIndex) return this.state;
    if (port === VgaPort.dacWriteIndex) return this.writeIndex;
    const value = this.palette[3 * this.readIndex + this.component];
    if (this.advance()) this.readIndex = (this.readIndex + 1) & 0xff;
    return value;
  }

  store(port: number, _size: number, value: number): void {
    if (port === VgaPort.dacReadIndex) {
      [this.readIndex, this.component, this.state] = [value, 0, State.reading];
    } else if (port === VgaPort.dacWriteIndex) {
      [this.writeIndex, this.component, this.state] = [value, 0, State.writing];
    } else {
      this.pending[this.component] = value;
      if (!this.advance()) return;
      this.palette.set(this.pending, 3 * this.writeIndex);
      this.writeIndex = (this.writeIndex + 1) & 0xff;
    }
  }

  /** Returns a colour as 0xRRGGBB. A component of 6 bits is widened as QEMU does it, by repeating its lowest bit. */
  colorAt(index: number, has8Bits: boolean): number {
    const widen = (value: number): number => (has8Bits ? value : ((value & 0x3f) << 2) | (value & 1 ? 3 : 0));
    return this.palette.subarray(3 * index, 3 * index + 3).reduce((color, value) => (color << 8) | widen(value), 0);
  }

  /** Moves on to the next component, and says whether that finished a colour. */
  private advance(): boolean {
    this.component = (this.component + 1) % 3;
    return this.component === 0;
  }
}
