// Decodes Git's binary patches: base 85 around zlib, around either the new file or a delta as in Git's packs.
import { inflateSync } from 'node:zlib';
import { MAX_WORK_BYTES } from '../handin/limits.js';

const DIGITS = '0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~';

/** A line starts with its number of bytes, from A for 1 to z for 52. Each five digits then give four bytes. */
function decodeLine(line: string): Buffer {
  const groups = line.slice(1).match(/.{5}/g) ?? [];
  const bytes = Buffer.alloc(4 * groups.length);
  groups.forEach((group, i) =>
    bytes.writeUInt32BE(
      [...group].reduce((value, digit) => 85 * value + DIGITS.indexOf(digit), 0),
      4 * i,
    ),
  );
  return bytes.subarray(0, DIGITS.indexOf(line[0]) - 9);
}

/** Returns the new contents of a file. It throws if the patch is damaged, or is for a file of another size. */
export function applyBinary([header, ...lines]: readonly string[], old: Buffer): Buffer {
  const data = inflateSync(Buffer.concat(lines.map(decodeLine)), { maxOutputLength: MAX_WORK_BYTES });
  if (header.startsWith('literal ')) return data;
  let at = 0;
  function readSize(): number {
    const byte = data.readUInt8(at++);
    return byte < 0x80 ? byte : (byte & 0x7f) + 0x80 * readSize();
  }
  /** Reads a little-endian number, of which only the bytes that have a bit in `mask` are stored. */
  const readSparse = (mask: number): number =>
    [0, 1, 2, 3].reduce((value, i) => ((mask >> i) & 1 ? value + data.readUInt8(at++) * 256 ** i : value), 0);

  const [oldSize, newSize] = [readSize(), readSize()];
  if (oldSize !== old.length || newSize > MAX_WORK_BYTES) throw new RangeError('the delta is for another file');
  const result = Buffer.alloc(newSize);
  for (let length = 0; length < newSize;) {
    const command = data.readUInt8(at++);
    if (command < 0x80) {
      length += data.copy(result, length, at, (at += command));
    } else {
      const start = readSparse(command & 0xf);
      length += old.copy(result, length, start, start + (readSparse((command >> 4) & 7) || 0x10000));
    }
  }
  return result;
}
