// Lays out the memory image as rows, from the highest address down. The terminal and the SVG draw the same rows.
import type { StackSlot } from '../../exec/image.js';
import { counted, hex, printable } from '../../text.js';
import type { Area } from './areas.js';
import type { LoadedReport } from './report.js';

export interface Row {
  /** The address of the row's lowest byte. */
  readonly address: number;
  readonly kind: Area['kind'] | StackSlot['role'] | 'heap';
  readonly label: string;
  /** What the memory holds. */
  readonly contents: string;
  readonly pointsTo?: number;
  /** A register that points into the row. */
  readonly marker?: string;
}

const MAX_SHOWN_CHARACTERS = 28;

function shortened(text: string): string {
  const characters = [...printable(text)];
  return characters.length > MAX_SHOWN_CHARACTERS
    ? `${characters.slice(0, MAX_SHOWN_CHARACTERS - 1).join('')}…`
    : characters.join('');
}

function slotRow(slot: StackSlot): Row {
  const { address, role: kind } = slot;
  switch (slot.role) {
    case 'string':
      return { address, kind, label: `argument ${slot.index}`, contents: `"${shortened(slot.text)}\\0"` };
    case 'pointer':
      return {
        address,
        kind,
        label: `argv[${slot.index}]`,
        ...(slot.value ? { contents: hex(slot.value), pointsTo: slot.value } : { contents: '0' }),
      };
    case 'argv':
      return { address, kind, label: 'argv', contents: hex(slot.value), pointsTo: slot.value };
    case 'argc':
      return { address, kind, label: 'argc', contents: String(slot.value) };
    case 'return':
      return { address, kind, label: 'fake return address', contents: hex(slot.value) };
  }
}

const AREA_NOTES: Partial<Record<Area['kind'], string>> = {
  bss: ' of zeros',
  guard: ', no access',
  stack: ', grows down',
};

function areaRow({ kind, source, start, end, permissions }: Area, entry: number): Row {
  return {
    address: start,
    kind,
    label: source === undefined || source === `.${kind}` ? kind : `${kind} (${shortened(source)})`,
    contents: counted(end - start, 'byte') + (AREA_NOTES[kind] ?? '') + (permissions ? `, ${permissions}` : ''),
    marker: entry >= start && entry < end ? `entry ${hex(entry)}` : undefined,
  };
}

export const rowsOf = ({ areas, stack, size, entry, sp, registers }: LoadedReport): Row[] =>
  [
    ...areas.map((area) => areaRow(area, entry)),
    ...stack.map((slot) => ({ ...slotRow(slot), ...(slot.address === sp && { marker: registers ? 'sp, a1' : 'sp' }) })),
    { address: size, kind: 'heap', label: 'heap', contents: 'empty, grows up with sbrk' } as const,
  ].reverse();
