/** The exception codes of mcause. */
export const Exception = {
  illegalInstruction: 2,
  breakpoint: 3,
  misalignedLoad: 4,
  misalignedStore: 6,
  /** The code of an ecall is this number plus the privilege that it came from. */
  ecall: 8,
} as const;

export const ACCESS_FAULT = { fetch: 1, read: 5, write: 7 } as const;
export const PAGE_FAULT = { fetch: 12, read: 13, write: 15 } as const;

export const EXCEPTION_NAMES: Readonly<Record<number, string>> = {
  1: 'instruction access fault',
  2: 'illegal instruction',
  4: 'misaligned load',
  5: 'load access fault',
  6: 'misaligned store',
  7: 'store access fault',
  12: 'instruction page fault',
  13: 'load page fault',
  15: 'store page fault',
};
