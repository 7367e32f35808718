// The BIOS's font, of 8 by 16 dots. It is our own design: most glyphs are drawn on a coarse grid and stretched, and the
// accented letters, the lines and the blocks are put together by rule.
import { CODE_PAGE_437 } from './code-page.js';

export const GLYPH_HEIGHT = 16;
/** The VGA keeps this many bytes for each glyph, whatever its height. */
export const GLYPH_SLOT_BYTES = 32;

/**
 * Each word is a character and then its rows from the top. A row is a digit in base 32, whose five bits are dots from
 * the left. Seven rows reach the baseline, and two more lie below it.
 */
const SKETCHES = String.raw`
  !4444404 "aa #aavavaa $4fke5u4 %pp248jj &ciiclid '44 (2488842 )8422248 *04lel4 +044v44 ,00000448 -000v .0000004
  /11248gg 0ehjlphe 14c4444e 2eh1248v 3eh161he 426aiv22 5vgu11he 668guhhe 7v122444 8ehhehhe 9ehhf12c :004004 ;00400448
  <248g842 =00v0v >8421248 ?eh12404 @ehnlngf A4ahhvhh Buhhuhhu Cehggghe Dsihhhis Evgguggv Fvgguggg Gehgnhhf Hhhhvhhh
  Ie44444e J72222ic Khikokih Lggggggv Mhrllhhh Nhppljjh Oehhhhhe Puhhuggg Qehhhhle3 Ruhhukih Sehge1he Tv444444 Uhhhhhhe
  Vhhhhaa4 Whhhllrh Xhha4ahh Yhha4444 Zv1248gv [e88888e \gg84211 ]e22222e ^4ah _00000000v a00e1fhf bgguhhhu c00fgggf
  d11fhhhf e00ehvgf f698s888 g00fhhhf1e hgguhhhh i40c444e j2062222ic kgghisih lc44444e m00qllll n00uhhhh o00ehhhe
  p00uhhhugg q00fhhhf11 r00mpggg s00fge1u t88u8896 u00hhhhf v00hhaa4 w00hhlla x00ha4ah y00hhhhf1e z00v248v {3448443
  |44444444 }o44244o ~008l2 ⌂04ahhhv ☺ehrhlhe ☻evlvhre ♥0avvve4 ♦04eve4 ♣ee4vv4e ♠4evvv4e •00eee ◘vvhhhvv ○0ehhhe
  ◙vhlllhv ♂735ckkc ♀ehhe4e4 ♪6544css ♫f9f99rr ☼4lerel4 ►gosusog ◄137f731 ↕4el4le4 ‼aaaaa0a ¶fttd555 §fgehe1u ▬0000vv
  ↨4e444e4v ↑4el4444 ↓4444le4 →042v24 ←048v84 ∟00gggv ↔00ava ▲044eevv ▼0vvee44 æ00q5fkb Æfkkvkkn ¢4fkkkf4 £698s88v
  ¥hav4v44 ₧okqnii3 ƒ344e444o ªe1fhf0v ºehhe0v ¿4048ghe ⌐000vgg ¬000v11 ½gik8m127 ¼gik8l571 ¡4044444 «05aka5 »0ka5ak
  α00diiid ßciikihmg Γvhggggg π00vaaa9 Σvg848gv σ00fiiic µ00iiiitgg τ00v4443 Φ4ellle4 Θehhvhhe Ωehhhaar δe84ehhe
  ∞00alla φ02ellle8 ε00fgugf ∩0ehhhhh ≡0v0v0v ±44v440v ≥o616o0v ≤3cgc30v ⌠254444444 ⌡4444444k8 ÷040v04 ≈0dm0dm
  °ciic ∙000cc ·0004 √3222qa4 ⁿsiii ²s24u ■0eeeee ı00c444e`;
/** A dot in each column of a sketch covers these bits of a glyph's row. */
const COLUMNS = [0xc0, 0x60, 0x38, 0x0c, 0x06];
/** The middle stem of a letter such as m is thin, or it would touch the others. */
const THREE_STEMS = { dots: 0x15, bits: 0xd6 };
/** Each row of a glyph comes from this row of its sketch. */
const ROWS = [-1, -1, 0, 1, 1, 2, 3, 4, 4, 5, 5, 6, 7, 7, 8, -1];

/** The two rows of each combining accent. */
const ACCENTS: Record<string, number[] | undefined> = {
  '\u0300': [0x30, 0x18],
  '\u0301': [0x18, 0x30],
  '\u0302': [0x38, 0x44],
  '\u0303': [0x76, 0xdc],
  '\u0308': [0x6c, 0x00],
  '\u030a': [0x38, 0x28],
  '\u0327': [0x18, 0x30],
};
const CEDILLA = '\u0327';

/** Each word is a character and then how many lines leave it upward, downward, to the left and to the right. */
const BOXES = `
  │1100 ┤1110 ╡1120 ╢2210 ╖0210 ╕0120 ╣2220 ║2200 ╗0220 ╝2020 ╜2010 ╛1020 ┐0110 └1001 ┴1011 ┬0111 ├1101 ─0011 ┼1111 ╞1102
  ╟2201 ╚2002 ╔0202 ╩2022 ╦0222 ╠2202 ═0022 ╬2222 ╧1022 ╨2011 ╤0122 ╥0211 ╙2001 ╘1002 ╒0102 ╓0201 ╫2211 ╪1122 ┘1010 ┌0101`;
const Centre = { x: 4, y: 7 };

const BLOCKS: Record<string, ((y: number) => number) | undefined> = {
  '░': (y) => (y & 1 ? 0x22 : 0x88),
  '▒': (y) => (y & 1 ? 0x55 : 0xaa),
  '▓': (y) => (y & 1 ? 0xdd : 0x77),
  '█': () => 0xff,
  '▄': (y) => (y >= GLYPH_HEIGHT / 2 ? 0xff : 0),
  '▀': (y) => (y < GLYPH_HEIGHT / 2 ? 0xff : 0),
  '▌': () => 0xf0,
  '▐': () => 0x0f,
};

const tableOf = (words: string): Map<string, number[]> =>
  new Map(words.match(/\S+/g)?.map(([char, ...digits]) => [char, digits.map((digit) => parseInt(digit, 32))]));

function stretched(sketch: number[]): number[] {
  return ROWS.map((row) => {
    const dots = sketch[row] ?? 0;
    if (dots === THREE_STEMS.dots) return THREE_STEMS.bits;
    return COLUMNS.reduce((bits, column, x) => (dots & (0x10 >> x) ? bits | column : bits), 0);
  });
}

/** A double line is drawn three dots wide, and then its middle is erased. */
function boxOf([up, down, left, right]: number[]): number[] {
  const [reachX, reachY] = [Math.max(up, down) - 1, Math.max(left, right) - 1].map((reach) => Math.max(0, reach));
  const isSet = (x: number, y: number): boolean => {
    const arms = [
      { lines: up, along: -y, across: x, reach: reachY },
      { lines: down, along: y, across: x, reach: reachY },
      { lines: left, along: -x, across: y, reach: reachX },
      { lines: right, along: x, across: y, reach: reachX },
    ];
    if (arms.some(({ lines, along, across }) => lines === 2 && across === 0 && along >= 0)) return false;
    return arms.some(({ lines, along, across, reach }) => Math.abs(across) < lines && along >= -reach);
  };
  const dots = [0, 1, 2, 3, 4, 5, 6, 7];
  return ROWS.map((_, y) => dots.reduce((bits, x) => (bits << 1) | Number(isSet(x - Centre.x, y - Centre.y)), 0));
}

let font: Uint8Array | undefined;

/** Returns the font as it lies in plane 2. */
export function romFont(): Uint8Array {
  if (font) return font;
  const [sketches, boxes] = [SKETCHES, BOXES].map(tableOf);
  // A template literal cannot hold a backtick.
  sketches.set('`', [8, 4]);
  const glyphOf = (char: string): number[] => {
    const [block, box] = [BLOCKS[char], boxes.get(char)];
    if (block) return ROWS.map((_, y) => block(y));
    if (box) return boxOf(box);
    const [letter, mark] = char.normalize('NFD');
    const accent = ACCENTS[mark];
    const rows = stretched(sketches.get(accent && letter === 'i' ? 'ı' : letter) ?? []);
    if (accent) rows.splice(mark === CEDILLA ? 12 : letter < 'a' ? 0 : 2, 2, ...accent);
    return rows;
  };
  font = new Uint8Array(256 * GLYPH_SLOT_BYTES);
  for (const [code, char] of [...CODE_PAGE_437].entries()) font.set(glyphOf(char), code * GLYPH_SLOT_BYTES);
  return font;
}
