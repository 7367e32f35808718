import { PAGE_BYTES } from '../../targets/index.js';
import { ENTRY_TABLE_BYTES, ENTRY_TABLES, MAX_CODE_PAGES, OFFSET_MASK, pageOf } from './layout.js';
import type { Region } from './region-cache.js';

/** A physical page that code runs from, at one virtual address: which regions serve it, and from which bytes. */
export class CodePage {
  /** 1 for each byte that an installed region was translated from. */
  readonly translated = new Uint8Array(PAGE_BYTES);
  /** Addresses that are known to have run. */
  readonly roots = new Set<number>();
  /** Regions installed since the last one that covered all the roots. */
  fragments = 0;
  /** How often the pc was found here, and how often it must be before the fragments are merged. */
  samples = 0;
  samplesToMerge = 2;
  private readonly entries: Int32Array;

  constructor(
    readonly virtual: number,
    readonly physical: number,
    readonly entryTable: number,
    words: Int32Array,
  ) {
    this.entries = words.subarray(entryTable / 4, entryTable / 4 + PAGE_BYTES).fill(0);
  }

  hasEntry(pc: number): boolean {
    return this.entries[pc & OFFSET_MASK] !== 0;
  }

  /** A region of several roots replaces the entries that it shares; a smaller one only fills gaps. */
  install({ slot, roots, entries, source }: Region): void {
    for (const [pc, entry] of entries) {
      if (roots.length > 1 || !this.hasEntry(pc)) this.entries[pc & OFFSET_MASK] = (slot << 16) | entry;
    }
    for (const { offset, bytes } of source) this.translated.fill(1, offset, offset + bytes.length);
    for (const root of roots) this.roots.add(root);
    this.fragments = roots.length === this.roots.size ? 0 : this.fragments + 1;
  }
}

export class CodePages {
  private readonly byPhysical = new Map<number, CodePage>();
  private readonly freeTables = Array.from(
    { length: MAX_CODE_PAGES },
    (_, i) => ENTRY_TABLES + i * ENTRY_TABLE_BYTES,
  ).reverse();

  constructor(private readonly words: Int32Array) {}

  get isFull(): boolean {
    return this.freeTables.length === 0;
  }

  at(physical: number): CodePage | undefined {
    return this.byPhysical.get(pageOf(physical));
  }

  /** The page must not be attached already, and there must be room. */
  attach(virtual: number, physical: number): CodePage {
    const [table] = this.freeTables.splice(-1);
    const page = new CodePage(pageOf(virtual), pageOf(physical), table, this.words);
    this.byPhysical.set(page.physical, page);
    return page;
  }

  detach(page: CodePage): void {
    this.byPhysical.delete(page.physical);
    this.freeTables.push(page.entryTable);
  }

  detachAll(): void {
    for (const page of this.byPhysical.values()) this.detach(page);
  }
}
