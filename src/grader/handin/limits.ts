// The limits of one student's hand-in. docs/handins.md states them.

/** The size of the copy that is built. */
export const MAX_WORK_BYTES = 256 * 2 ** 20;
/** The total size of what is extracted while looking for the work, which may include a large `.git` inside a tar. */
export const MAX_EXPANDED_BYTES = 2 ** 30;
/** The number of files, apart from those that are left out. */
export const MAX_FILES = 20_000;
/** The number of members in one archive, including those that are left out. */
export const MAX_MEMBERS = 500_000;
export const MAX_FOLDER_DEPTH = 64;
/** How many archives may lie one inside another, and how many times one file may be compressed. */
export const MAX_NESTING = 8;
/** How many archives inside a hand-in are opened. */
export const MAX_ARCHIVES = 100;

export const inMebibytes = (bytes: number): string => `${bytes / 2 ** 20} MiB`;
