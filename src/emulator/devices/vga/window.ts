// The part of a PC's address space through which the CPU reaches the VGA's planes, and the logic on that path.
import { MMIO } from '../../memory/mmu.js';
import type { Device } from '../device.js';
import { BANK_BYTES, type Dispi, DispiIndex, VIDEO_MEMORY_BYTES } from './dispi.js';
import { CHAIN_4, Graphics, GraphicsMode, type RegisterFile, Sequencer } from './registers.js';
import { TEXT_BUFFER, type VideoMemory } from './video-memory.js';

export const WINDOW = { start: 0xa_0000, bytes: 0x2_0000 };
const BANKED = { start: WINDOW.start, bytes: BANK_BYTES };
/** The graphics controller's memory map select chooses one of these. */
const RANGES = [WINDOW, BANKED, { start: 0xb_0000, bytes: 0x8000 }, TEXT_BUFFER];
const ALL_PLANES = 0xf;
const TEXT_PLANES = 3;
const Operation = { and: 1, or: 2, xor: 3 };

/** Repeats a byte in all four planes. */
const inEachPlane = (byte: number): number => Math.imul(byte, 0x0101_0101);
/** Turns each of four bits into a plane's byte of ones or of zeros. */
export const planesOf = (bits: number): number =>
  Math.imul(Math.imul(bits & ALL_PLANES, 0x20_4081) & 0x0101_0101, 0xff);

/** The window is plain memory in text mode and in chain-4 mode. Otherwise each access comes to this device. */
export class VgaWindow implements Device {
  readonly savedFields = ['latches'];
  /** The four planes' bytes from the last read. */
  private latches = 0;

  constructor(
    private readonly memory: VideoMemory,
    private readonly sequencer: RegisterFile,
    private readonly graphics: RegisterFile,
    private readonly dispi: Dispi,
  ) {}

  /** Says whether the window is the colour text buffer, with characters and attributes side by side. */
  get isText(): boolean {
    const readsText = this.isOddEven && this.graphics.values[Graphics.readMap] < 2;
    return readsText && this.range === TEXT_BUFFER && (this.mapMask & TEXT_PLANES) === TEXT_PLANES;
  }

  /** Returns a value that changes whenever an answer of `ramOffsetOf` does. */
  get mapping(): string {
    return `${this.range.bytes} ${this.range.start} ${this.ramOffsetOf(this.range.start)}`;
  }

  /** Returns where an address of the window lies in the JIT's RAM, or `MMIO`. What the card leaves out is RAM. */
  ramOffsetOf(physical: number): number {
    const address = this.addressOf(physical);
    if (address === undefined || this.isText) return physical;
    return this.isChain4 && this.mapMask === ALL_PLANES ? this.memory.start + address : MMIO;
  }

  load(offset: number, size: number): number {
    let value = 0;
    for (let i = 0; i < size; i++) value |= this.loadByte(this.addressOf(WINDOW.start + offset + i) ?? 0) << (8 * i);
    return value;
  }

  store(offset: number, size: number, value: number): void {
    for (let i = 0; i < size; i++)
      this.storeByte(this.addressOf(WINDOW.start + offset + i) ?? 0, (value >> (8 * i)) & 0xff);
  }

  private get range(): typeof WINDOW {
    return this.dispi.isOn ? BANKED : RANGES[(this.graphics.values[Graphics.misc] >> 2) & 3];
  }

  private get mapMask(): number {
    return this.dispi.isPacked ? ALL_PLANES : this.sequencer.values[Sequencer.mapMask];
  }

  private get isChain4(): boolean {
    return this.dispi.isPacked || (this.sequencer.values[Sequencer.memoryMode] & CHAIN_4) !== 0;
  }

  private get isOddEven(): boolean {
    return !this.isChain4 && (this.graphics.values[Graphics.mode] & GraphicsMode.oddEven) !== 0;
  }

  /** Returns the card's own address for a physical one, unless the card does not answer there. */
  private addressOf(physical: number): number | undefined {
    const { range } = this;
    if (physical < range.start || physical >= range.start + range.bytes) return undefined;
    return physical - range.start + (range === BANKED ? this.dispi.registers[DispiIndex.bank] * BANK_BYTES : 0);
  }

  /** Returns the byte of video memory that an address means in the modes in which it also chooses the plane. */
  private chainedOffset(address: number): number | undefined {
    if (this.isChain4) return address;
    if (!this.isOddEven) return undefined;
    return (4 * (address >> 1) + (this.graphics.values[Graphics.readMap] & 2) + (address & 1)) % VIDEO_MEMORY_BYTES;
  }

  private loadByte(address: number): number {
    const { values } = this.graphics;
    const chained = this.chainedOffset(address);
    if (chained !== undefined) return this.memory.byteAt(chained);
    this.latches = this.memory.wordAt(address % (VIDEO_MEMORY_BYTES / 4));
    if (!(values[Graphics.mode] & GraphicsMode.compareOnRead))
      return (this.latches >> (8 * values[Graphics.readMap])) & 0xff;
    const differs = (this.latches ^ planesOf(values[Graphics.colorCompare])) & planesOf(values[Graphics.colorDontCare]);
    return ~(differs | (differs >> 8) | (differs >> 16) | (differs >> 24)) & 0xff;
  }

  private storeByte(address: number, byte: number): void {
    const { memory, mapMask } = this;
    const chained = this.chainedOffset(address);
    if (chained === undefined)
      memory.setWord(address % (VIDEO_MEMORY_BYTES / 4), this.combine(byte), planesOf(mapMask));
    else memory.setWord(chained >> 2, inEachPlane(byte), planesOf(mapMask & (1 << (chained & 3))));
  }

  /** Returns what the write mode makes of the CPU's byte and the latches. */
  private combine(byte: number): number {
    const { latches } = this;
    const { values } = this.graphics;
    const writeMode = values[Graphics.mode] & GraphicsMode.writeMode;
    if (writeMode === 1) return latches;

    const rotated = inEachPlane(((byte * 0x101) >> (values[Graphics.dataRotate] & 7)) & 0xff);
    const forced = planesOf(writeMode === 3 ? ALL_PLANES : values[Graphics.enableSetReset]);
    let data = writeMode === 2 ? planesOf(byte) : (rotated & ~forced) | (planesOf(values[Graphics.setReset]) & forced);
    const operation = values[Graphics.dataRotate] >> 3;
    if (operation === Operation.and) data &= latches;
    else if (operation === Operation.or) data |= latches;
    else if (operation === Operation.xor) data ^= latches;
    const changed = inEachPlane(values[Graphics.bitMask]) & (writeMode === 3 ? rotated : -1);
    return (data & changed) | (latches & ~changed);
  }
}
