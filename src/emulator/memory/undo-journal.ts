import { OFFSET_MASK, PAGE_BYTES } from './layout.js';
import type { Ram } from './ram.js';

const PAGE_WORDS = PAGE_BYTES / 4;
/** This many page buffers are kept between recordings, since allocating them is slow. */
const MAX_SPARE_COPIES = 16;

/** Records what pages of RAM held before they were written, so that the writes can be detected or undone. */
export class UndoJournal {
  isRecording = false;
  private pages: number[] = [];
  private readonly copies: Int32Array[] = [];

  constructor(
    private readonly words: Int32Array,
    private readonly ram: Ram,
  ) {}

  record<T>(work: () => T): T {
    this.isRecording = true;
    try {
      return work();
    } finally {
      this.isRecording = false;
      this.pages = [];
      this.copies.splice(MAX_SPARE_COPIES);
    }
  }

  willWrite(physical: number): void {
    const page = physical & ~OFFSET_MASK;
    if (!this.isRecording || this.pages.includes(page)) return;
    (this.copies[this.pages.push(page) - 1] ??= new Int32Array(PAGE_WORDS)).set(this.wordsOf(page));
  }

  hasChanges(): boolean {
    return this.pages.some((page, i) => {
      const [now, before] = [this.wordsOf(page), this.copies[i]];
      for (let word = 0; word < PAGE_WORDS; word++) if (now[word] !== before[word]) return true;
      return false;
    });
  }

  undo(willWrite: (page: number) => void): void {
    this.pages.forEach((page, i) => {
      willWrite(page);
      this.wordsOf(page).set(this.copies[i]);
    });
  }

  private wordsOf(page: number): Int32Array {
    const first = this.ram.hostAddress(page) / 4;
    return this.words.subarray(first, first + PAGE_WORDS);
  }
}
