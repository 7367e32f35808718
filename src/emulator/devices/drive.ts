export const SECTOR_BYTES = 512;

/** A drive is the host's storage behind a disk. Offsets and lengths are whole sectors, and lie inside the drive. */
export interface Drive {
  readonly byteLength: number;
  read(offset: number, into: Uint8Array): void;
  write(offset: number, bytes: Uint8Array): void;
}

/** Makes a drive that reads and writes an array. */
export const memoryDrive = (contents: Uint8Array): Drive => ({
  byteLength: contents.length,
  read: (offset, into) => into.set(contents.subarray(offset, offset + into.length)),
  write: (offset, bytes) => contents.set(bytes, offset),
});
