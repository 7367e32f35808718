// The names of the VGA's ports, registers and bits, as IBM's technical reference has them.

// prettier-ignore
export const VgaPort = {
  first: 0x3b0, attribute: 0x3c0, attributeRead: 0x3c1, miscWrite: 0x3c2, sequencerIndex: 0x3c4, sequencerData: 0x3c5,
  dacReadIndex: 0x3c7, dacWriteIndex: 0x3c8, dacData: 0x3c9, featureRead: 0x3ca, miscRead: 0x3cc, graphicsIndex: 0x3ce,
  graphicsData: 0x3cf, crtIndex: 0x3d4, crtData: 0x3d5, status: 0x3da, end: 0x3e0,
};

export const Sequencer = { clockingMode: 1, mapMask: 2, characterMap: 3, memoryMode: 4 };
export const Clocking = { eightDots: 1, halfDotClock: 8 };
export const CHAIN_4 = 8;

// prettier-ignore
export const Graphics = {
  setReset: 0, enableSetReset: 1, colorCompare: 2, dataRotate: 3, readMap: 4, mode: 5, misc: 6, colorDontCare: 7, bitMask: 8,
};
export const GraphicsMode = { writeMode: 3, compareOnRead: 8, oddEven: 0x10, interleaved: 0x20, colors256: 0x40 };
export const GRAPHICS_ON = 1;

// prettier-ignore
export const Crt = {
  horizontalDisplayEnd: 1, overflow: 7, maxScanLine: 9, cursorStart: 0xa, cursorEnd: 0xb, startAddress: 0xc, cursor: 0xe,
  verticalRetraceEnd: 0x11, verticalDisplayEnd: 0x12, offset: 0x13, modeControl: 0x17, lineCompare: 0x18,
};
export const CURSOR_OFF = 0x20;

/** The attribute controller's first 16 registers are its palette. */
export const Attribute = { modeControl: 0x10, overscan: 0x11, planeEnable: 0x12, colorSelect: 0x14 };
export const AttributeMode = { lineGraphics: 4, blink: 8, selectsBits54: 0x80 };
/** This bit of the attribute index gives the palette to the display. While it is clear, the screen is blank. */
export const DISPLAY_ON = 0x20;

/** A register file is reached through an index port and a data port. */
export class RegisterFile {
  readonly savedFields = ['index', 'values'];
  index = 0;
  readonly values = new Uint8Array(256);

  /** `masks` has the bits that exist in each register. Without it, every index is a register of 8 bits. */
  constructor(
    /** @unsaved It never changes. */
    private readonly masks?: readonly number[],
  ) {}

  get data(): number {
    return this.values[this.index];
  }

  set(index: number, value: number): void {
    this.values[index] = this.masks ? value & (this.masks[index] ?? 0) : value;
  }

  /** Returns a 16-bit value whose high byte is at `index`, and whose low byte follows it. */
  pair(index: number): number {
    return (this.values[index] << 8) | this.values[index + 1];
  }
}
