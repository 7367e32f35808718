// The display interface of Bochs ("DISPI"), through which a guest or the BIOS chooses a VBE mode.
import type { Stateful } from '../../state.js';

// prettier-ignore
export const DispiIndex = {
  id: 0, width: 1, height: 2, depth: 3, enable: 4, bank: 5, virtualWidth: 6, virtualHeight: 7, x: 8, y: 9, memory: 10,
};
export const DispiEnable = { on: 1, getLimits: 2, dac8Bits: 0x20, linear: 0x40, keepMemory: 0x80 };
export const VIDEO_MEMORY_BYTES = 2 ** 24;
export const BANK_BYTES = 2 ** 16;
const Id = { oldest: 0xb0c0, newest: 0xb0c5 };
const Limit = { width: 16_000, height: 12_000, depth: 32 };
const DEPTHS = [4, 8, 15, 16, 24, 32];

const clamp = (value: number, min: number, max: number): number => Math.min(Math.max(value, min), max);

export class Dispi implements Stateful {
  readonly savedFields = ['index', 'registers'];
  index = 0;
  readonly registers = Uint16Array.of(Id.newest, 0, 0, 0, 0, 0, 0, 0, 0, 0, VIDEO_MEMORY_BYTES / BANK_BYTES);

  /** `onEnable` is told how many bytes of video memory to clear, and `onChange` follows every write. */
  constructor(
    private readonly onEnable: (bytesToClear: number) => void,
    private readonly onChange: () => void,
  ) {}

  get isOn(): boolean {
    return (this.registers[DispiIndex.enable] & DispiEnable.on) !== 0;
  }

  /** Says whether a mode is on whose pixels are whole bytes. A depth of 4 uses the VGA's planes. */
  get isPacked(): boolean {
    return this.isOn && this.registers[DispiIndex.depth] > 4;
  }

  /** Returns how many bits of memory a pixel takes. */
  get pixelBits(): number {
    const depth = this.registers[DispiIndex.depth];
    return depth === 15 ? 16 : depth;
  }

  get lineBytes(): number {
    return (this.registers[DispiIndex.virtualWidth] * this.pixelBits) / 8;
  }

  /** Returns the offset in video memory of the top left pixel. */
  get start(): number {
    const { registers } = this;
    return registers[DispiIndex.y] * this.lineBytes + ((registers[DispiIndex.x] * this.pixelBits) >> 3);
  }

  read(index: number): number {
    const { registers } = this;
    const limits = [undefined, Limit.width, Limit.height, Limit.depth];
    return (registers[DispiIndex.enable] & DispiEnable.getLimits ? limits[index] : undefined) ?? registers[index] ?? 0;
  }

  write(index: number, value: number): void {
    const { registers, isOn: wasOn } = this;
    if (index === DispiIndex.id && (value < Id.oldest || value > Id.newest)) return;
    if (index === DispiIndex.virtualHeight || index >= DispiIndex.memory) return;
    registers[index] = index === DispiIndex.bank ? value % registers[DispiIndex.memory] : value;
    const turnsOn = this.isOn && !wasOn;
    if (turnsOn) registers.fill(0, DispiIndex.virtualWidth, DispiIndex.memory);
    else if (index === DispiIndex.enable) registers[DispiIndex.bank] = 0;
    if (this.isOn) this.makeValid();
    this.onChange();
    if (turnsOn) this.onEnable(value & DispiEnable.keepMemory ? 0 : registers[DispiIndex.height] * this.lineBytes);
  }

  /** The interface cannot report an error, so it takes the nearest mode that fits in video memory. */
  private makeValid(): void {
    const { registers } = this;
    const { width, height, depth, virtualWidth, virtualHeight, x, y } = DispiIndex;
    if (!DEPTHS.includes(registers[depth])) registers[depth] = 8;
    registers[width] = clamp(registers[width] & ~7, 8, Limit.width);
    registers[virtualWidth] = clamp(registers[virtualWidth] & ~7, registers[width], Limit.width);
    const lines = Math.floor(VIDEO_MEMORY_BYTES / this.lineBytes);
    registers[virtualHeight] = lines;
    registers[height] = clamp(registers[height], 1, Math.min(lines, Limit.height));
    registers[x] = Math.min(registers[x], Limit.width);
    registers[y] = Math.min(registers[y], Limit.height);
    for (const offset of [y, x])
      if (this.start + registers[height] * this.lineBytes > VIDEO_MEMORY_BYTES) registers[offset] = 0;
  }
}
