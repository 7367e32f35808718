export type Access = 'read' | 'write' | 'fetch';

export const FAULT = -1;
export const MMIO = -2;

/**
 * One way to see memory. Its answers are cached, so they may change only with a page table that it has named to
 * `Jit.watchPageTable`, or before a call of `Jit.useMmu`.
 */
export interface Mmu {
  /** Code is translated apart for each mode, whose meaning is the instruction set's. Default: 0. */
  readonly mode?: number;
  /** An offset in RAM, `FAULT` or `MMIO`, for bytes of one page. */
  translate(address: number, access: Access, size: number): number;
  /** Whether the last answer holds for its whole page. Default: true. */
  readonly coversWholePage?: boolean;
  /** If that answer was for a read, it may hold for just so many bytes at the start of the page. */
  readonly readableBytes?: number;
  /**
   * As a fetch of a whole page, but `FAULT` if that would have any effect, such as setting an accessed bit. Regions
   * span pages only if the MMU has this.
   */
  peek?(page: number): number;
  /** Makes the access for which `translate` has just answered `MMIO`. `data` is its low word and its high word. */
  accessDevice?(access: Access, size: number, data: Int32Array): void;
}
