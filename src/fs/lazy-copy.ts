import type { Fetch } from './disk.js';

/** An image's bytes. If there is a `fetch`, only the ranges that it has been given are filled in. */
export interface ImageBytes {
  readonly bytes: Uint8Array;
  readonly fetch?: Fetch;
}

export interface ReadableDisk {
  readonly byteLength: number;
  read(offset: number, into: Uint8Array): void;
}

const COPIED_AT_ONCE = 0x4000;

/** Mounting or checking an image replays its log, so a guest's disk is copied first. Only what is fetched is copied. */
export function lazyCopyOf(disk: ReadableDisk): ImageBytes {
  const bytes = new Uint8Array(disk.byteLength);
  const copied = new Set<number>();
  const fetch: Fetch = (start, end) => {
    for (let at = start - (start % COPIED_AT_ONCE); at < Math.min(end, bytes.length); at += COPIED_AT_ONCE) {
      if (!copied.has(at)) disk.read(at, bytes.subarray(at, at + COPIED_AT_ONCE));
      copied.add(at);
    }
  };
  fetch(0, COPIED_AT_ONCE);
  return { bytes, fetch };
}
