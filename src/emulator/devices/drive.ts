export const SECTOR_BYTES = 512;

/** A disk's bytes. Offsets and lengths are whole sectors, and inside the disk. */
export interface Drive {
  readonly byteLength: number;
  read(offset: number, into: Uint8Array): void;
  write(offset: number, bytes: Uint8Array): void;
}

/** A drive throws this to stop the machine in the middle of a write. The board never runs again. */
export class PowerCut extends Error {}
