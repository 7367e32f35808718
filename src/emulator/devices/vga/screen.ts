// Works out what a monitor would show from the VGA's registers and memory. Nothing here changes the card. The sizes and
// the colours are those of QEMU's `screendump`.
import { CODE_PAGE_437 } from './code-page.js';
import { DispiEnable, DispiIndex, VIDEO_MEMORY_BYTES } from './dispi.js';
import { GLYPH_SLOT_BYTES } from './font.js';
import {
  Attribute,
  AttributeMode,
  Clocking,
  Crt,
  CURSOR_OFF,
  DISPLAY_ON,
  Graphics,
  GRAPHICS_ON,
  GraphicsMode,
  Sequencer,
} from './registers.js';
import type { Vga } from './vga.js';
import { planesOf } from './window.js';

export interface ScreenText {
  readonly columns: number;
  /** The characters of each row, from code page 437, without the spaces at its end. */
  readonly lines: readonly string[];
  /** The colours of each cell as 0xRRGGBB, row by row. */
  readonly foreground: Uint32Array;
  readonly background: Uint32Array;
  /** The cursor's place, counted from 0. It is missing while the cursor is hidden or outside the screen. */
  readonly cursor?: { readonly row: number; readonly column: number };
}

/** Describes the screen, apart from its pixels. */
export interface ScreenState {
  /** The mode is `off` while the guest has blanked the display, or has yet to set the card up. */
  readonly mode: 'text' | 'graphics' | 'off';
  /** The size is in pixels. As on a monitor, the 320 by 200 pixels of mode 13h are doubled. */
  readonly width: number;
  readonly height: number;
  /** This is present in text mode. */
  readonly text?: ScreenText;
}

export interface Screen extends ScreenState {
  /** The red, green, blue and alpha bytes of each pixel, row by row, as an HTML canvas takes them. */
  readonly pixels: Uint8Array;
}

type Plot = (x: number, y: number, color: number) => void;

const OFF: ScreenState = { mode: 'off', width: 640, height: 480 };
/** The ninth column of these characters repeats the eighth, so that lines join. */
const LineGraphics = { first: 0xb0, last: 0xdf };
const SCAN_LINE_MASK = 0x1f;
const bit = (value: number, position: number): number => (value >> position) & 1;

export function readScreen(vga: Vga): ScreenState {
  const { dispi, sequencer, graphics } = vga;
  if (!(vga.attribute.index & DISPLAY_ON)) return OFF;
  if (dispi.isOn)
    return { mode: 'graphics', width: dispi.registers[DispiIndex.width], height: dispi.registers[DispiIndex.height] };

  const crt = vga.crt.values;
  const columns = crt[Crt.horizontalDisplayEnd] + 1;
  const height = crt[Crt.verticalDisplayEnd] + (bit(crt[Crt.overflow], 1) << 8) + (bit(crt[Crt.overflow], 6) << 9) + 1;
  const clocking = sequencer.values[Sequencer.clockingMode];
  const isWide = (clocking & Clocking.halfDotClock) !== 0;
  if (graphics.values[Graphics.misc] & GRAPHICS_ON) {
    const has256Colors = (graphics.values[Graphics.mode] & GraphicsMode.colors256) !== 0;
    return { mode: 'graphics', width: columns * (isWide && !has256Colors ? 16 : 8), height };
  }
  const cellHeight = (crt[Crt.maxScanLine] & SCAN_LINE_MASK) + 1;
  const rows = Math.floor(height / cellHeight);
  if (rows === 0) return OFF;
  const width = columns * (isWide ? 16 : clocking & Clocking.eightDots ? 8 : 9);
  return { mode: 'text', width, height: rows * cellHeight, text: readText(vga, columns, rows) };
}

export function captureScreen(vga: Vga): Screen {
  const state = readScreen(vga);
  const pixels = new Uint8Array(4 * state.width * state.height);
  const view = new DataView(pixels.buffer);
  const plot: Plot = (x, y, color) => view.setInt32(4 * (y * state.width + x), (color << 8) | 0xff);
  if (state.text) drawText(vga, state, state.text, plot);
  else if (state.mode === 'graphics') drawGraphics(vga, state, plot);
  else for (let alpha = 3; alpha < pixels.length; alpha += 4) pixels[alpha] = 0xff;
  return { ...state, pixels };
}

/** Returns the scan line after which the display goes on from address 0, as in a split screen. */
function lineCompareOf({ crt: { values } }: Vga): number {
  return values[Crt.lineCompare] | (bit(values[Crt.overflow], 4) << 8) | (bit(values[Crt.maxScanLine], 6) << 9);
}

/** Returns the 16 colours that the attribute controller picks from the DAC. */
function attributeColors({ attribute: { values }, dac }: Vga): number[] {
  const lowBits = values[Attribute.modeControl] & AttributeMode.selectsBits54 ? 0xf : 0x3f;
  const highBits = (values[Attribute.colorSelect] << 4) & ~lowBits;
  return Array.from(values.subarray(0, 16), (entry) => dac.colorAt(highBits | (entry & lowBits), false));
}

/** Returns the address of each row's first cell. */
function rowAddresses(vga: Vga, rows: number): number[] {
  const { crt } = vga;
  const rowsAboveSplit = Math.ceil(lineCompareOf(vga) / ((crt.values[Crt.maxScanLine] & SCAN_LINE_MASK) + 1)) || rows;
  const stride = 2 * crt.values[Crt.offset];
  return Array.from({ length: rows }, (_, row) =>
    row < rowsAboveSplit ? crt.pair(Crt.startAddress) + row * stride : (row - rowsAboveSplit) * stride,
  );
}

function readText(vga: Vga, columns: number, rows: number): ScreenText {
  const { crt, memory } = vga;
  const colors = attributeColors(vga);
  const [foreground, background] = [new Uint32Array(columns * rows), new Uint32Array(columns * rows)];
  const addresses = rowAddresses(vga, rows);
  const lines = addresses.map((address, row) => {
    let line = '';
    for (let column = 0; column < columns; column++) {
      const cell = memory.wordAt(address + column);
      line += CODE_PAGE_437[cell & 0xff];
      foreground[row * columns + column] = colors[(cell >> 8) & 0xf];
      background[row * columns + column] = colors[(cell >> 12) & 0xf];
    }
    return line.trimEnd();
  });
  const at = crt.pair(Crt.cursor);
  const row = addresses.findIndex((address) => at >= address && at < address + columns);
  const [top, bottom] = [crt.values[Crt.cursorStart], crt.values[Crt.cursorEnd]];
  const isShown = row >= 0 && !(top & CURSOR_OFF) && (top & SCAN_LINE_MASK) <= (bottom & SCAN_LINE_MASK);
  return { columns, lines, foreground, background, ...(isShown && { cursor: { row, column: at - addresses[row] } }) };
}

function drawText(vga: Vga, { width, height }: ScreenState, text: ScreenText, plot: Plot): void {
  const { memory, crt, sequencer, attribute } = vga;
  const { columns, lines, cursor } = text;
  const [cellWidth, cellHeight] = [width / columns, height / lines.length];
  const [cursorTop, cursorBottom] = [Crt.cursorStart, Crt.cursorEnd].map((index) => crt.values[index] & SCAN_LINE_MASK);
  const joinsLines = (attribute.values[Attribute.modeControl] & AttributeMode.lineGraphics) !== 0;
  // Bit 3 of a cell's attribute chooses between two of the eight fonts that plane 2 can hold.
  const maps = sequencer.values[Sequencer.characterMap];
  const fonts = [2 * (maps & 3) + bit(maps, 4), 2 * ((maps >> 2) & 3) + bit(maps, 5)];

  rowAddresses(vga, lines.length).forEach((address, row) => {
    for (let column = 0; column < columns; column++) {
      const cell = memory.wordAt(address + column);
      const code = cell & 0xff;
      const glyph = (256 * fonts[bit(cell, 11)] + code) * GLYPH_SLOT_BYTES;
      const extendsRight = joinsLines && code >= LineGraphics.first && code <= LineGraphics.last;
      const hasCursor = cursor?.row === row && cursor.column === column;
      for (let y = 0; y < cellHeight; y++) {
        const eight = memory.byteAt(4 * (glyph + y) + 2);
        const isCursor = hasCursor && y >= cursorTop && y <= cursorBottom;
        const nine = isCursor ? 0x1ff : (eight << 1) | (extendsRight ? eight & 1 : 0);
        for (let x = 0; x < cellWidth; x++) {
          const colors = bit(nine, 8 - (cellWidth === 16 ? x >> 1 : x)) ? text.foreground : text.background;
          plot(column * cellWidth + x, row * cellHeight + y, colors[row * columns + column]);
        }
      }
    }
  });
}

function drawGraphics(vga: Vga, state: ScreenState, plot: Plot): void {
  const colorAt = pixelReader(vga, state);
  scanLineOffsets(vga, state).forEach((offset, y) => {
    for (let x = 0; x < state.width; x++) plot(x, y, colorAt(offset, x));
  });
}

/** Returns the offset in video memory at which each scan line starts. */
function scanLineOffsets(vga: Vga, { height }: ScreenState): number[] {
  const { dispi, crt, graphics } = vga;
  if (dispi.isOn) return Array.from({ length: height }, (_, y) => (dispi.start & ~3) + y * dispi.lineBytes);

  const [maxScanLine, modeControl] = [crt.values[Crt.maxScanLine], crt.values[Crt.modeControl]];
  const isInterleaved = (graphics.values[Graphics.mode] & GraphicsMode.interleaved) !== 0;
  const repeats = (isInterleaved ? 1 : (maxScanLine & SCAN_LINE_MASK) + 1) << bit(maxScanLine, 7);
  // For CGA's sake, the low bits of the row's number may replace two bits of the address.
  const bankBits = ~modeControl & 3;
  const firstBank = 0x4000 << bit(modeControl, 6);
  const lineCompare = lineCompareOf(vga);
  let start = 4 * crt.pair(Crt.startAddress);
  return Array.from({ length: height }, (_, y) => {
    const row = Math.floor(y / repeats);
    let offset = start;
    if (bankBits & 1) offset = (offset & ~firstBank) | (row & 1 ? firstBank : 0);
    if (bankBits & 2) offset = (offset & ~0x8000) | (row & 2 ? 0x8000 : 0);
    if ((y + 1) % repeats === 0 && (row & bankBits) === bankBits) start += 8 * crt.values[Crt.offset];
    if (y === lineCompare) start = 0;
    return offset;
  });
}

/** Returns a function that gives the colour of a pixel, from its scan line's offset and its distance from the left. */
function pixelReader(vga: Vga, { width }: ScreenState): (offset: number, x: number) => number {
  const { memory, dispi, dac, graphics, attribute, crt } = vga;
  const byteAt = (offset: number): number => memory.byteAt(offset % VIDEO_MEMORY_BYTES);
  const mode = dispi.isOn ? 0 : graphics.values[Graphics.mode];
  const depth = dispi.isOn ? dispi.registers[DispiIndex.depth] : 0;

  if (depth >= 24) {
    const bytes = depth / 8;
    return (offset, x) => [2, 1, 0].reduce((color, i) => (color << 8) | byteAt(offset + bytes * x + i), 0);
  }
  if (depth >= 15) {
    const greenBits = depth - 10;
    const field = (pixel: number, shift: number, bits: number): number => {
      const value = (pixel >> shift) & ((1 << bits) - 1);
      // QEMU repeats a field's high bits below it at a depth of 16, and leaves zeros there at 15.
      return (value << (8 - bits)) | (depth === 16 ? value >> (2 * bits - 8) : 0);
    };
    return (offset, x) => {
      const pixel = byteAt(offset + 2 * x) | (byteAt(offset + 2 * x + 1) << 8);
      return (field(pixel, 5 + greenBits, 5) << 16) | (field(pixel, 5, greenBits) << 8) | field(pixel, 0, 5);
    };
  }
  if (depth === 8 || mode & GraphicsMode.colors256) {
    const has8Bits = (dispi.registers[DispiIndex.enable] & DispiEnable.dac8Bits) !== 0;
    const palette = Array.from({ length: 256 }, (_, index) => dac.colorAt(index, has8Bits));
    return (offset, x) => palette[byteAt(offset + (depth === 8 ? x : x >> 1))];
  }

  const colors = attributeColors(vga);
  const enabled = planesOf(attribute.values[Attribute.planeEnable]);
  const scale = dispi.isOn ? 1 : width / (8 * (crt.values[Crt.horizontalDisplayEnd] + 1));
  return (offset, x) => {
    const dot = Math.floor(x / scale);
    const planes = memory.wordAt(((offset >> 2) + (dot >> 3)) % (VIDEO_MEMORY_BYTES / 4)) & enabled;
    if (mode & GraphicsMode.interleaved) {
      // The even planes hold four pixels of two bits each, and the odd planes hold the next four.
      const pairs = planes >> (8 * bit(dot, 2) + 6 - 2 * (dot & 3));
      return colors[(pairs & 3) | ((pairs >> 14) & 0xc)];
    }
    const bits = planes >> (7 - (dot & 7));
    return colors[bit(bits, 0) | (bit(bits, 8) << 1) | (bit(bits, 16) << 2) | (bit(bits, 24) << 3)];
  };
}
