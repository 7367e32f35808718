import { printable } from '../text.js';

/** Quotes a cell. Text that starts like a formula gets a leading apostrophe, or a spreadsheet would run it. */
function cell(value: string | number): string {
  const text = typeof value === 'number' ? String(value) : printable(value).replace(/^(?=\s*[=+@-])/, "'");
  return /[",;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export const asCsv = (rows: readonly (readonly (string | number)[])[]): string =>
  rows.map((row) => `${row.map(cell).join(',')}\r\n`).join('');
