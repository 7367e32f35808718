// Reads a compilation unit of .debug_info: its entries, and the strings and addresses that their values stand for.
import { stringAt } from '../elf-file.js';
import { Cursor, untilDamage } from './cursor.js';
import {
  elementAt,
  IMPLICIT_CONSTANT,
  readValue,
  type Sections,
  stringOf,
  type UnitFormat,
  type Value,
} from './forms.js';

// prettier-ignore
export const Attribute = {
  name: 0x03, lineTable: 0x10, lowPc: 0x11, highPc: 0x12, compilerFolder: 0x1b, abstractOrigin: 0x31, specification: 0x47,
  ranges: 0x55, callFile: 0x58, callLine: 0x59, stringsBase: 0x72, addressesBase: 0x73, rangesBase: 0x74,
} as const;
// prettier-ignore
const RangeEntry = { baseIndex: 1, indices: 2, indexAndLength: 3, offsets: 4, base: 5, addresses: 6, addressAndLength: 7 };
/** The limit on an entry's attributes. Compilers emit about 20. */
const MAX_ATTRIBUTES = 256;

export type Range = readonly [start: number, end: number];

export interface Entry {
  readonly tag: number;
  readonly values: ReadonlyMap<number, Value>;
}

interface Abbreviation {
  readonly tag: number;
  readonly attributes: { name: number; form: number; constant?: Value }[];
}

function readAbbreviations(cursor: Cursor): Map<number, Abbreviation> {
  const table = new Map<number, Abbreviation>();
  for (let code = cursor.leb(); code !== 0; code = cursor.leb()) {
    const abbreviation: Abbreviation = { tag: cursor.leb(), attributes: [] };
    cursor.skip(1); // This byte says whether the entry has children.
    for (let name = cursor.leb(), form = cursor.leb(); name !== 0; name = cursor.leb(), form = cursor.leb()) {
      const constant =
        form === IMPLICIT_CONSTANT ? ({ kind: 'constant', number: cursor.leb(true) } as const) : undefined;
      if (abbreviation.attributes.push({ name, form, constant }) > MAX_ATTRIBUTES) throw new RangeError('too long');
    }
    table.set(code, abbreviation);
  }
  return table;
}

/** A compilation unit. Its methods throw a RangeError if the data is damaged. */
export class Unit implements UnitFormat {
  readonly version: number;
  readonly addressBytes: number;
  readonly root: Entry;
  private readonly abbreviations: Map<number, Abbreviation>;
  private readonly firstChild: number;

  private constructor(
    private readonly sections: Sections,
    readonly start: number,
    private readonly body: Cursor,
    readonly offsetBytes: number,
  ) {
    this.version = body.unsigned(2);
    const newSize = this.version === 5 ? body.unsigned(2) >> 8 : undefined;
    const abbreviationsAt = body.unsigned(offsetBytes);
    this.addressBytes = newSize ?? body.unsigned(1);
    if (this.version < 2 || this.version > 5 || ![4, 8].includes(this.addressBytes))
      throw new RangeError('unknown format');
    this.abbreviations = readAbbreviations(new Cursor(sections('abbrev'), abbreviationsAt));
    this.root = this.readEntry(body);
    this.firstChild = body.at;
  }

  /** Returns every unit that can be read, and skips damaged ones. */
  static allIn(sections: Sections): Unit[] {
    const units: Unit[] = [];
    untilDamage(() => {
      for (const cursor = new Cursor(sections('info')); cursor.left > 0;) {
        const start = cursor.at;
        const { body, offsetBytes } = cursor.unit();
        if (body.left <= 0) return;
        untilDamage(() => units.push(new Unit(sections, start, body, offsetBytes)));
      }
    });
    return units;
  }

  /** Yields every entry but the root, each before its children. */
  *entries(): Generator<Entry> {
    for (const cursor = new Cursor(this.body.bytes, this.firstChild); cursor.left > 0;) yield this.readEntry(cursor);
  }

  /** Reads the entry at an offset in .debug_info. */
  entryAt(offset: number): Entry {
    return this.readEntry(new Cursor(this.body.bytes, offset));
  }

  string({ values }: Entry, attribute: number): string | undefined {
    const value = values.get(attribute);
    if (value?.kind !== 'stringIndex') return value && stringOf(value, this.body.bytes, this.sections);
    return stringAt(
      this.sections('str'),
      this.element('str_offsets', Attribute.stringsBase, value.number, this.offsetBytes),
    );
  }

  /** Returns the address ranges of an entry's code. */
  rangesOf({ values }: Entry): Range[] {
    const [low, high, list] = [Attribute.lowPc, Attribute.highPc, Attribute.ranges].map((name) => values.get(name));
    if (low && high)
      return [[this.address(low), this.address(high) + (high.kind === 'constant' ? this.address(low) : 0)]];
    if (!list) return [];
    const base = this.address(this.root.values.get(Attribute.lowPc));
    if (this.version < 5) return this.readOldRanges(new Cursor(this.sections('ranges'), list.number), base);
    const offset =
      list.kind === 'listIndex'
        ? this.baseOf(Attribute.rangesBase) +
          this.element('rnglists', Attribute.rangesBase, list.number, this.offsetBytes)
        : list.number;
    return this.readRanges(new Cursor(this.sections('rnglists'), offset), base);
  }

  /** The end of a list of children reads as an entry with the tag 0. */
  private readEntry(cursor: Cursor): Entry {
    const code = cursor.leb();
    const abbreviation = code === 0 ? { tag: 0, attributes: [] } : this.abbreviations.get(code);
    if (!abbreviation) throw new RangeError('unknown abbreviation');
    const values = new Map<number, Value>();
    for (const { name, form, constant } of abbreviation.attributes)
      values.set(name, constant ?? readValue(cursor, form, this));
    return { tag: abbreviation.tag, values };
  }

  private baseOf(attribute: number): number {
    return this.root.values.get(attribute)?.number ?? 0;
  }

  private element(section: string, baseAttribute: number, index: number, size: number): number {
    return elementAt(this.sections(section), this.baseOf(baseAttribute), index, size);
  }

  private addressAt(index: number): number {
    return this.element('addr', Attribute.addressesBase, index, this.addressBytes);
  }

  private address(value: Value | undefined): number {
    return value?.kind === 'addressIndex' ? this.addressAt(value.number) : (value?.number ?? 0);
  }

  private readOldRanges(cursor: Cursor, base: number): Range[] {
    for (const ranges: Range[] = []; ;) {
      const [start, end] = [cursor.unsigned(this.addressBytes), cursor.unsigned(this.addressBytes)];
      if (start === 0 && end === 0) return ranges;
      if (start >= 256 ** this.addressBytes - 1) base = end;
      else ranges.push([base + start, base + end]);
    }
  }

  private readRanges(cursor: Cursor, base: number): Range[] {
    const indexed = (): number => this.addressAt(cursor.leb());
    const direct = (): number => cursor.unsigned(this.addressBytes);
    const withLength = (start: number): Range => [start, start + cursor.leb()];
    for (const ranges: Range[] = []; ;) {
      const kind = cursor.unsigned(1);
      if (kind === RangeEntry.baseIndex) base = indexed();
      else if (kind === RangeEntry.base) base = direct();
      else if (kind === RangeEntry.indices) ranges.push([indexed(), indexed()]);
      else if (kind === RangeEntry.indexAndLength) ranges.push(withLength(indexed()));
      else if (kind === RangeEntry.offsets) ranges.push([base + cursor.leb(), base + cursor.leb()]);
      else if (kind === RangeEntry.addresses) ranges.push([direct(), direct()]);
      else if (kind === RangeEntry.addressAndLength) ranges.push(withLength(direct()));
      else return ranges;
    }
  }
}
