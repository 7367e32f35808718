import { PAGE_BYTES } from '../../targets/index.js';
import { ENTRY_TABLE_BYTES, ENTRY_TABLES, MAX_CODE_PAGES, OFFSET_MASK, pageOf } from './layout.js';
import type { Region } from './region-cache.js';

/** A physical page that code runs from, at one virtual address: which regions serve it, and from which bytes. */
export class CodePage {
  /** 1 for each byte that an installed region was translated from. */
  readonly translated = new Uint8Array(PAGE_BYTES);
  /** Addresses that are known to have run. */
  readonly roots = new Set<number>();
  /** How often the pc was found here, and how often it must be before the page is translated as one hot region. */
  private samples = 0;
  private samplesToHeat = 2;
  private hot?: Region;
  /** Whether code has run here that `hot` does not hold. */
  private hasColdCode = false;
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

  /** A hot region of more roots than the last replaces the entries that it shares; any other only fills gaps. */
  install(region: Region): void {
    const { slot, isHot, roots, entries, source } = region;
    const takesOver = isHot && roots.length >= (this.hot?.roots.length ?? 0);
    for (const [pc, entry] of entries) {
      if (takesOver || !this.hasEntry(pc)) this.entries[pc & OFFSET_MASK] = (slot << 16) | entry;
    }
    for (const { offset, bytes } of source) this.translated.fill(1, offset, offset + bytes.length);
    for (const root of roots) this.roots.add(root);
    if (takesOver) this.hot = region;
    this.hasColdCode = (!takesOver && this.hasColdCode) || [...this.roots].some((root) => !this.isHot(root));
  }

  /** Counts a sample of the pc. True if the page should now get a new hot region; each one takes twice as many. */
  warm(): boolean {
    if (!this.hasColdCode || ++this.samples < this.samplesToHeat) return false;
    this.samples = 0;
    this.samplesToHeat *= 2;
    return true;
  }

  private isHot(pc: number): boolean {
    const at = pc & OFFSET_MASK;
    return this.hot?.source.some(({ offset, bytes }) => at >= offset && at < offset + bytes.length) ?? false;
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
