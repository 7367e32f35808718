import { InputError } from '../../errors.js';
import { hex, printable } from '../../text.js';
import { type Row, rowsOf } from './picture.js';
import type { InspectReport } from './report.js';

// prettier-ignore
const FILLS: Record<Row['kind'], string> = {
  heap: '#ffffff', string: '#fdf0c5', pointer: '#fbd9b5', argv: '#f7c6c0', argc: '#f7c6c0', return: '#f7c6c0',
  stack: '#e3f2dc', guard: '#cfcfcf', unused: '#f4f4f4', bss: '#e4e9f8', data: '#d0def6', text: '#b7cdf0',
};
const BOX = { left: 230, width: 480, top: 56 };
const SLOT_HEIGHT = 24;
const AREA_HEIGHT = 44;
/** The distance in pixels between the vertical parts of neighbouring arrows. */
const LANE = 14;

const escaped = (text: string): string => text.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);

const label = (x: number, y: number, anchor: 'start' | 'end', text: string, style = ''): string =>
  `<text x="${x}" y="${y}" text-anchor="${anchor}"${style}>${escaped(text)}</text>`;

/**
 * Draws the picture that the xv6 book's chapter on exec asks for: every argv pointer and string, argc, and the fake
 * return address.
 */
export function drawInspection({ file, target, exec }: InspectReport): string {
  if (!exec.loads) throw new InputError(`there is no memory image to draw: exec refuses ${printable(file)}`, exec.fix);
  let bottom = BOX.top;
  const rows = rowsOf(exec).map((row) => {
    const height = row.address >= exec.sp && row.kind !== 'heap' ? SLOT_HEIGHT : AREA_HEIGHT;
    bottom += height;
    return { ...row, top: bottom - height, height, middle: bottom - height / 2 };
  });
  const right = BOX.left + BOX.width;

  const boxes = rows.flatMap(({ address, kind, top, height, middle, marker, ...row }) => [
    `<rect x="${BOX.left}" y="${top}" width="${BOX.width}" height="${height}" fill="${FILLS[kind]}" stroke="#444"${kind === 'heap' ? ' stroke-dasharray="4 3"' : ''}/>`,
    label(BOX.left - 8, top + height - 7, 'end', hex(address), ' fill="#555"'),
    label(BOX.left + 10, middle + 5, 'start', row.label),
    label(right - 10, middle + 5, 'end', row.contents),
    ...(marker
      ? [label(BOX.left - 90, top + height - 7, 'end', `${marker} →`, ' font-weight="bold" fill="#a01818"')]
      : []),
  ]);

  const arrows = rows
    .flatMap((from) =>
      rows.filter((to) => to.address === from.pointsTo && to.height === SLOT_HEIGHT).map((to) => ({ from, to })),
    )
    .sort((a, b) => a.from.top - a.to.top - (b.from.top - b.to.top))
    .map(({ from, to }, lane) => {
      const path = `M${right} ${from.middle - 4} H${right + 10 + LANE * (lane + 1)} V${to.middle + 4} H${right + 2}`;
      return `<path d="${path}" fill="none" stroke="#8a4b08" stroke-width="1.3" marker-end="url(#head)"/>`;
    });

  const [width, height] = [right + 30 + LANE * arrows.length, bottom + 20];
  const title = `Memory after exec on ${target}`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="ui-monospace, Menlo, Consolas, monospace" font-size="13">`,
    `<title>${escaped(`${title}: ${printable(exec.argv.join(' '))}`)}</title>`,
    '<defs><marker id="head" markerWidth="7" markerHeight="6" refX="7" refY="3" orient="auto"><path d="M0 0 L7 3 L0 6 Z" fill="#8a4b08"/></marker></defs>',
    `<rect width="${width}" height="${height}" fill="#ffffff"/>`,
    label(BOX.left, 34, 'start', title, ' font-size="16" font-weight="bold"'),
    ...boxes,
    ...arrows,
    '</svg>',
    '',
  ].join('\n');
}
