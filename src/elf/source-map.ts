import { untilDamage } from './dwarf/cursor.js';
import type { Sections } from './dwarf/forms.js';
import { type LineRow, LineTable } from './dwarf/line-table.js';
import { Attribute, type Entry, type Range, Unit } from './dwarf/unit.js';
import type { ElfFile } from './elf-file.js';

const Tag = { inlinedFunction: 0x1d, function: 0x2e };
/** A function's name lies at most this many references away. */
const MAX_REFERENCES = 8;

/** A source location. A field is missing if the ELF file does not record it. */
export interface SourceLocation {
  readonly function?: string;
  readonly file?: string;
  readonly line?: number;
}

/** A source location with all that addr2line prints about it. */
export interface Frame extends SourceLocation {
  /** This is `file`, joined to the folder where the compiler ran. */
  readonly path?: string;
  readonly discriminator?: number;
}

/** A function's code, or a copy of it inside another. */
interface Scope {
  readonly entry: Entry;
  readonly ranges: readonly Range[];
}

interface Source {
  readonly unit: Unit;
  readonly lines: LineTable;
  scopes?: Scope[];
}

/**
 * Maps an executable's addresses to source locations, by its symbols and by DWARF 2 to 5. A damaged file gives fewer
 * details, and never causes an exception.
 */
export class SourceMap {
  private readonly units: Unit[];
  private readonly sources = new Map<number, Source>();

  constructor(private readonly elf: ElfFile) {
    const contents = new Map(elf.sections.map((section) => [section.name, elf.contents(section)]));
    const sections: Sections = (name) => contents.get(`.debug_${name}`) ?? new Uint8Array();
    this.units = Unit.allIn(sections);
    for (const unit of this.units) {
      const offset = unit.root.values.get(Attribute.lineTable)?.number;
      if (offset === undefined || this.sources.has(offset)) continue;
      const folder = untilDamage(() => unit.string(unit.root, Attribute.compilerFolder));
      this.sources.set(offset, { unit, lines: new LineTable(sections, offset, folder ?? '') });
    }
  }

  /**
   * Returns the source location of an address, and then that of each inlined call around it. The list is never empty.
   */
  at(address: number): SourceLocation[] {
    return this.framesAt(address).map(({ function: name, file, line }) => ({
      function: name,
      ...(file && { file }),
      ...(line && { line }),
    }));
  }

  /** Returns the same locations as `at`, in more detail. */
  framesAt(address: number): Frame[] {
    const symbol = (): string | undefined => this.elf.functionAt(address)?.name;
    const [source, row] = this.rowAt(address) ?? [];
    if (!source || !row) return [{ function: symbol() }];
    const { unit, lines } = source;
    const scopes = (source.scopes ??= scopesIn(unit)).filter(({ ranges }) =>
      ranges.some(([start, end]) => address >= start && address < end),
    );
    const frames: Frame[] = [];
    let place = placeIn(lines, row);
    for (const { entry } of scopes.reverse()) {
      const name = untilDamage(() => this.nameOf(unit, entry));
      if (entry.tag === Tag.function) return [...frames, { function: name ?? symbol(), ...place }];
      frames.push({ function: name, ...place });
      const [file, line] = [Attribute.callFile, Attribute.callLine].map((each) => entry.values.get(each)?.number);
      place = placeIn(lines, { file, line });
    }
    return [...frames, { function: symbol(), ...place }];
  }

  /** Returns the innermost location without its function, which is much quicker to find. */
  lineAt(address: number): Frame {
    const [source, row] = this.rowAt(address) ?? [];
    return source && row ? placeIn(source.lines, row) : {};
  }

  private rowAt(address: number): [Source, LineRow] | undefined {
    for (const source of this.sources.values()) {
      const row = source.lines.rowAt(address);
      if (row) return [source, row];
    }
    return undefined;
  }

  private nameOf(unit: Unit, entry: Entry, references = 0): string | undefined {
    const name = unit.string(entry, Attribute.name);
    const origin = entry.values.get(Attribute.abstractOrigin) ?? entry.values.get(Attribute.specification);
    if (name || !origin || references === MAX_REFERENCES) return name || undefined;
    const offset = origin.number + (origin.kind === 'unitReference' ? unit.start : 0);
    const home = this.units.findLast(({ start }) => start <= offset) ?? unit;
    return this.nameOf(home, home.entryAt(offset), references + 1);
  }
}

function placeIn({ files, fullPaths }: LineTable, { file = -1, line = 0, discriminator }: Partial<LineRow>): Frame {
  return files[file] ? { file: files[file], path: fullPaths[file], ...(line > 0 && { line, discriminator }) } : {};
}

function scopesIn(unit: Unit): Scope[] {
  const scopes: Scope[] = [];
  untilDamage(() => {
    for (const entry of unit.entries())
      if (entry.tag === Tag.function || entry.tag === Tag.inlinedFunction)
        scopes.push({ entry, ranges: unit.rangesOf(entry) });
  });
  return scopes;
}
