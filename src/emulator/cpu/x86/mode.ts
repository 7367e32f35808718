// What code is translated for: an `Mmu.mode`. Mode 0 is a program under the built-in kernel.

export const Mode = {
  /** The privilege level, 0 to 3. */
  ring: 3,
  /** The CPU of a whole PC. */
  system: 4,
  /**
   * Each access checks its segment and adds its base, and the pc is a linear address. Otherwise cs, ds, es and ss are
   * one window, which the MMU knows, and the pc is eip.
   */
  segmented: 8,
  code16: 16,
  stack16: 32,
} as const;

export const USER_RING = 3;
export const ringOf = (mode: number): number => (mode & Mode.system ? mode & Mode.ring : USER_RING);
