// Finds the function that the compiler inlined at an address, from DWARF of versions 2 to 4.
import { viewOf } from '../bytes.js';
import { type ElfFile, stringAt } from './elf-file.js';

const INLINED_SUBROUTINE = 0x1d;
const Attribute = { name: 0x03, lowPc: 0x11, highPc: 0x12, abstractOrigin: 0x31, ranges: 0x55 };
// prettier-ignore
const Form = { address: 0x01, block2: 0x03, block4: 0x04, string: 0x08, block: 0x09, block1: 0x0a, stringOffset: 0x0e, expression: 0x18 };
const LEB_FORMS = [0x0d, 0x0f, 0x15];
// prettier-ignore
const FIXED_FORM_BYTES: Record<number, number | undefined> = {
  0x05: 2, 0x06: 4, 0x07: 8, 0x0b: 1, 0x0c: 1, 0x0e: 4, 0x10: 4, 0x11: 1, 0x12: 2, 0x13: 4, 0x14: 8, 0x17: 4, 0x19: 0, 0x20: 8,
};

/** Throws a RangeError at the end of its bytes. */
class Cursor {
  private readonly view: DataView;

  constructor(
    readonly bytes: Uint8Array,
    public at = 0,
  ) {
    this.view = viewOf(bytes);
  }

  unsigned(size: number): number {
    let value = 0;
    for (let i = 0; i < size; i++) value += this.view.getUint8(this.at++) * 256 ** i;
    return value;
  }

  leb(): number {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = this.unsigned(1);
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  }
}

type Abbreviations = Map<number, { tag: number; attributes: [name: number, form: number][] }>;
type Entry = { tag: number; values: Map<number, { form: number; value: number }> };

function readAbbreviations(cursor: Cursor): Abbreviations {
  const table: Abbreviations = new Map();
  for (let code = cursor.leb(); code !== 0; code = cursor.leb()) {
    const abbreviation = { tag: cursor.leb(), attributes: [] as [number, number][] };
    cursor.at++; // whether it has children
    for (let name = cursor.leb(), form = cursor.leb(); name !== 0; name = cursor.leb(), form = cursor.leb()) {
      abbreviation.attributes.push([name, form]);
    }
    table.set(code, abbreviation);
  }
  return table;
}

/** A number; for a string or a block, where it starts. */
function readValue(cursor: Cursor, form: number, addressBytes: number): number {
  const fixed = form === Form.address ? addressBytes : FIXED_FORM_BYTES[form];
  if (fixed !== undefined) return cursor.unsigned(fixed);
  if (LEB_FORMS.includes(form)) return cursor.leb();
  const start = cursor.at;
  if (form === Form.string) {
    while (cursor.unsigned(1) !== 0);
    return start;
  }
  const lengthBytes = { [Form.block1]: 1, [Form.block2]: 2, [Form.block4]: 4, [Form.block]: 0, [Form.expression]: 0 }[
    form
  ];
  if (lengthBytes === undefined) throw new RangeError('unknown form');
  const length = lengthBytes ? cursor.unsigned(lengthBytes) : cursor.leb();
  cursor.at += length;
  return start;
}

/** The entries of the unit at the cursor, by their offset in it. */
function readUnit(elf: ElfFile, cursor: Cursor): { entries: Map<number, Entry>; addressBytes: number } {
  const start = cursor.at;
  const end = cursor.unsigned(4) + cursor.at;
  const entries = new Map<number, Entry>();
  const version = cursor.unsigned(2);
  const abbreviationsAt = cursor.unsigned(4);
  const addressBytes = cursor.unsigned(1);
  if (version <= 4 && addressBytes >= 4) {
    const abbreviations = readAbbreviations(
      new Cursor(elf.contents(elf.sectionNamed('.debug_abbrev')), abbreviationsAt),
    );
    while (cursor.at < end) {
      const offset = cursor.at - start;
      const abbreviation = abbreviations.get(cursor.leb());
      if (!abbreviation) continue;
      const values = abbreviation.attributes.map(
        ([name, form]) => [name, { form, value: readValue(cursor, form, addressBytes) }] as const,
      );
      entries.set(offset, { tag: abbreviation.tag, values: new Map(values) });
    }
  }
  cursor.at = end;
  return { entries, addressBytes };
}

function covers(elf: ElfFile, { values }: Entry, unitBase: number, addressBytes: number, address: number): boolean {
  const [low, high, ranges] = [Attribute.lowPc, Attribute.highPc, Attribute.ranges].map((name) => values.get(name));
  if (low && high) return address >= low.value && address < high.value + (high.form === Form.address ? 0 : low.value);
  if (!ranges) return false;
  const cursor = new Cursor(elf.contents(elf.sectionNamed('.debug_ranges')), ranges.value);
  for (let base = unitBase; ;) {
    const [start, end] = [cursor.unsigned(addressBytes), cursor.unsigned(addressBytes)];
    if (start === 0 && end === 0) return false;
    if (start >= 256 ** addressBytes - 1) base = end;
    else if (address >= base + start && address < base + end) return true;
  }
}

/** The innermost one. Undefined if there is none, or if the debug information is missing, newer or damaged. */
export function inlinedFunctionAt(elf: ElfFile, address: number): string | undefined {
  const cursor = new Cursor(elf.contents(elf.sectionNamed('.debug_info')));
  try {
    while (cursor.at < cursor.bytes.length) {
      const { entries, addressBytes } = readUnit(elf, cursor);
      const all = [...entries.values()];
      const base = all.at(0)?.values.get(Attribute.lowPc)?.value ?? 0;
      const call = all.findLast(
        (entry) => entry.tag === INLINED_SUBROUTINE && covers(elf, entry, base, addressBytes, address),
      );
      const name = entries.get(call?.values.get(Attribute.abstractOrigin)?.value ?? -1)?.values.get(Attribute.name);
      if (name)
        return stringAt(
          name.form === Form.string ? cursor.bytes : elf.contents(elf.sectionNamed('.debug_str')),
          name.value,
        );
    }
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
  }
  return undefined;
}
