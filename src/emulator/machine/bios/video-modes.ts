// IBM's standard video modes: the values of their registers, and their palettes.
import { DispiIndex } from '../../devices/vga/dispi.js';
import { DISPLAY_ON, type RegisterFile, VgaPort } from '../../devices/vga/registers.js';
import type { Vga } from '../../devices/vga/vga.js';
import { BiosData } from './call.js';

type Color = [red: number, green: number, blue: number];

export interface VideoMode {
  readonly layout: 'text' | 'planar' | 'packed';
  readonly columns: number;
  readonly rows: number;
  readonly glyphHeight: number;
  readonly pageBytes: number;
  readonly misc: number;
  /** The registers of each file, from index 0 on, in hexadecimal. */
  readonly sequencer: string;
  readonly crt: string;
  readonly graphics: string;
  readonly attribute: string;
  readonly colorOf: (index: number) => Color;
}

const BLACK: Color = [0, 0, 0];
const Level = { third: 0x15, twoThirds: 0x2a };

/** An EGA colour has the bits rgbRGB, where a capital is twice as bright. */
function egaColor(index: number): Color {
  const level = (bit: number): number =>
    ((index >> bit) & 1) * Level.twoThirds + ((index >> (bit + 3)) & 1) * Level.third;
  return index < 64 ? [level(2), level(1), level(0)] : BLACK;
}

/** CGA's 16 colours are among EGA's. Its dark yellow is brown. */
const cgaColor = (index: number): Color => egaColor(index === 6 ? 0x14 : index < 8 ? index : 0x30 | index);
/** In the modes of 200 lines, bit 4 of a colour makes it bright. */
const cgaMonitorColor = (index: number): Color => (index < 64 ? cgaColor((index & 7) | ((index >> 1) & 8)) : BLACK);

const GREYS = [0, 5, 8, 11, 14, 17, 20, 24, 28, 32, 36, 40, 45, 50, 56, 63];
const HUES = 24;
/** Each ring of hues, of one brightness and one saturation, moves its components through five levels. */
// prettier-ignore
const RINGS = [
  [0, 16, 31, 47, 63], [31, 39, 47, 55, 63], [45, 49, 54, 58, 63], [0, 7, 14, 21, 28], [14, 17, 21, 24, 28],
  [20, 22, 24, 26, 28], [0, 4, 8, 12, 16], [8, 10, 12, 14, 16], [11, 12, 13, 15, 16],
];

/** Mode 13h has CGA's colours, 16 greys, and nine rings that go from blue through red and green. */
function vgaColor(index: number): Color {
  if (index < 16) return cgaColor(index);
  if (index < 32) return [GREYS[index - 16], GREYS[index - 16], GREYS[index - 16]];
  const ring: number[] | undefined = RINGS[Math.floor((index - 32) / HUES)];
  if (!ring) return BLACK;
  const level = (delay: number): number => {
    const hue = (index - 32 + HUES - delay) % HUES;
    return ring[Math.max(0, Math.min(4, hue, 16 - hue))];
  };
  return [level(0), level(8), level(16)];
}

const EGA_PALETTE = '00 01 02 03 04 05 14 07 38 39 3a 3b 3c 3d 3e 3f';

// prettier-ignore
const TEXT_80: VideoMode = {
  layout: 'text', columns: 80, rows: 25, glyphHeight: 16, pageBytes: 0x1000, misc: 0x67, colorOf: egaColor,
  sequencer: '03 00 03 00 02',
  crt: '5f 4f 50 82 55 81 bf 1f 00 4f 0d 0e 00 00 00 00 9c 8e 8f 28 1f 96 b9 a3 ff',
  graphics: '00 00 00 00 00 10 0e 0f ff',
  attribute: `${EGA_PALETTE} 0c 00 0f 08 00`,
};
// prettier-ignore
const TEXT_40: VideoMode = {
  ...TEXT_80, columns: 40, pageBytes: 0x800,
  sequencer: '03 08 03 00 02',
  crt: '2d 27 28 90 2b a0 bf 1f 00 4f 0d 0e 00 00 00 00 9c 8e 8f 14 1f 96 b9 a3 ff',
};
// prettier-ignore
const PLANAR_640_480: VideoMode = {
  layout: 'planar', columns: 80, rows: 30, glyphHeight: 16, pageBytes: 0xa000, misc: 0xe3, colorOf: egaColor,
  sequencer: '03 01 0f 00 06',
  crt: '5f 4f 50 82 54 80 0b 3e 00 40 00 00 00 00 00 00 ea 8c df 28 00 e7 04 e3 ff',
  graphics: '00 00 00 00 00 00 05 0f ff',
  attribute: `${EGA_PALETTE} 01 00 0f 00 00`,
};
// prettier-ignore
const PLANAR_640_200: VideoMode = {
  ...PLANAR_640_480, rows: 25, glyphHeight: 8, pageBytes: 0x4000, misc: 0x63, colorOf: cgaMonitorColor,
  crt: '5f 4f 50 82 54 80 bf 1f 00 c0 00 00 00 00 00 00 9c 8e 8f 28 00 96 b9 e3 ff',
  attribute: '00 01 02 03 04 05 06 07 10 11 12 13 14 15 16 17 01 00 0f 00 00',
};

export const TEXT_MODE = 3;
// prettier-ignore
export const VIDEO_MODES: Record<number, VideoMode | undefined> = {
  0: TEXT_40,
  1: TEXT_40,
  2: TEXT_80,
  [TEXT_MODE]: TEXT_80,
  0xd: {
    ...PLANAR_640_200, columns: 40, pageBytes: 0x2000,
    sequencer: '03 09 0f 00 06',
    crt: '2d 27 28 90 2b 80 bf 1f 00 c0 00 00 00 00 00 00 9c 8e 8f 14 00 96 b9 e3 ff',
  },
  0xe: PLANAR_640_200,
  0x10: {
    ...PLANAR_640_480, rows: 25, glyphHeight: 14, pageBytes: 0x8000, misc: 0xa3,
    crt: '5f 4f 50 82 54 80 bf 1f 00 40 00 00 00 00 00 00 83 85 5d 28 0f 63 ba e3 ff',
  },
  0x11: { ...PLANAR_640_480, attribute: `${'00 3f '.repeat(8)}01 00 0f 00 00` },
  0x12: PLANAR_640_480,
  0x13: {
    layout: 'packed', columns: 40, rows: 25, glyphHeight: 8, pageBytes: 0x1_0000, misc: 0x63, colorOf: vgaColor,
    sequencer: '03 01 0f 00 0e',
    crt: '5f 4f 50 82 54 80 bf 1f 00 41 00 00 00 00 00 00 9c 8e 8f 28 40 96 b9 a3 ff',
    graphics: '00 00 00 00 00 40 05 0f ff',
    attribute: '00 01 02 03 04 05 06 07 08 09 0a 0b 0c 0d 0e 0f 41 00 0f 00 00',
  },
};

/** The shape of the text cursor, in the scan lines of CGA's glyphs. */
const UNDERLINE_CURSOR = 0x0607;
const MAX_PAGES = 8;

/** Programs the card for one of `VIDEO_MODES`, and describes it in the BIOS data area. Video memory is not cleared. */
export function enterMode(
  vga: Vga,
  number: number,
  store: (address: number, size: number, value: number) => void,
): void {
  const mode = VIDEO_MODES[number] as VideoMode;
  const load = (file: RegisterFile, values: string): void =>
    values.split(' ').forEach((value, index) => file.set(index, parseInt(value, 16)));
  for (const name of ['sequencer', 'crt', 'graphics', 'attribute'] as const) load(vga[name], mode[name]);
  vga.misc = mode.misc;
  vga.attribute.index = DISPLAY_ON;
  for (let index = 0; index < 256; index++) vga.dac.palette.set(mode.colorOf(index), 3 * index);
  vga.dispi.write(DispiIndex.enable, 0);
  if (mode.layout === 'text') vga.memory.loadRomFont();

  store(BiosData.videoMode, 1, number);
  store(BiosData.columns, 2, mode.columns);
  store(BiosData.pageBytes, 2, mode.pageBytes);
  store(BiosData.pageStart, 2, 0);
  for (let page = 0; page < MAX_PAGES; page++) store(BiosData.cursors + 2 * page, 2, 0);
  store(BiosData.cursorShape, 2, mode.layout === 'text' ? UNDERLINE_CURSOR : 0);
  store(BiosData.page, 1, 0);
  store(BiosData.crtPort, 2, VgaPort.crtIndex);
  store(BiosData.lastRow, 1, mode.rows - 1);
  store(BiosData.glyphHeight, 2, mode.glyphHeight);
  store(BiosData.vbeMode, 2, number);
}
