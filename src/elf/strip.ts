import { ElfFile } from './elf-file.js';
import { FileType, IDENT_BYTES, SegmentType } from './format.js';

/**
 * Cuts an executable after the last byte that exec reads, which drops its sections, symbols and debug information.
 * Any other file, and one with nothing to cut, comes back as it is.
 */
export function stripElf(bytes: Uint8Array): Uint8Array {
  const elf = ElfFile.parse(bytes);
  if (!elf || elf.header.type === FileType.relocatable) return bytes;
  const { header, structs } = elf;
  const end = elf.segments
    .filter((segment) => segment.type === SegmentType.load)
    .reduce(
      (last, segment) => Math.max(last, Number(segment.offset + segment.filesz)),
      Math.max(IDENT_BYTES + structs.header.size, Number(header.phoff) + header.phnum * structs.segment.size),
    );
  if (end >= bytes.length) return bytes;
  const stripped = Uint8Array.from(bytes.subarray(0, end));
  structs.header.write(stripped, IDENT_BYTES, { ...header, shoff: 0n, shnum: 0, shstrndx: 0 });
  return stripped;
}
