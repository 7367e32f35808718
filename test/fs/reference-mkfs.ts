// A mkfs of the tests' own, which shares no code with ours and writes any format.
import { pattern } from './sample.js';

export const SUPER = 'size nblocks ninodes nlog logstart inodestart bmapstart';
export const FILES = { one: pattern(100), two: pattern(3000, 1), three: pattern(9000, 2), four: pattern(700, 3) };

/** `inode` lists fields with their sizes in bytes; a field that xv6 lacks holds 420. `gaps` precede the named areas. */
export function imageOf({
  blockBytes = 512,
  superblock = SUPER,
  inode = 'type:2 major:2 minor:2 nlink:2 size:4 addrs:52',
  direct = 12,
  nameBytes = 14,
  numberBytes = 2,
  gaps = {},
  isLogLast = false,
  added = 420,
  ninodes = 200,
  addedWords = {},
} = {}) {
  const fields = inode.split(' ').map((field) => [field.split(':')[0], Number(field.split(':')[1])]);
  const inodeBytes = fields.reduce((sum, [, bytes]) => sum + bytes, 0);
  const perBlock = Math.floor(blockBytes / inodeBytes);
  const [size, nlog, gap] = [600, 30, (area) => gaps[area] ?? 0];
  const logstart = 2 + gap('log');
  const inodestart = isLogLast ? 2 : logstart + nlog + gap('inodes');
  const bmapstart = inodestart + Math.floor(ninodes / perBlock) + 1 + gap('bitmap');
  let next = bmapstart + 1 + gap('data');
  const nblocks = size - next - (isLogLast ? nlog : gap('end'));
  const image = Buffer.alloc(size * blockBytes);
  const words = { magic: 0x10203040, size, nblocks, ninodes, nlog, logstart, inodestart, bmapstart, ...addedWords };
  superblock.split(' ').forEach((name, i) => image.writeUInt32LE(words[name] ?? 64, blockBytes + 4 * i));

  const names = ['.', '..', ...Object.keys(FILES)];
  const root = Buffer.alloc(names.length * (numberBytes + nameBytes));
  for (const [i, name] of names.entries()) {
    root.writeUInt16LE(Math.max(1, i), i * (numberBytes + nameBytes));
    root.write(name, i * (numberBytes + nameBytes) + numberBytes);
  }
  for (const [i, contents] of [root, ...Object.values(FILES)].entries()) {
    contents.copy(image, next * blockBytes);
    const addrs = Array.from({ length: Math.ceil(contents.length / blockBytes) }, () => next++);
    const rest = addrs.splice(direct);
    rest.forEach((block, index) => image.writeUInt32LE(block, next * blockBytes + 4 * index));
    if (rest.length > 0) addrs.push(next++);
    const values = { type: i === 0 ? 1 : 2, major: 0, minor: 0, nlink: 1, size: contents.length };
    let at = (inodestart + Math.floor((i + 1) / perBlock)) * blockBytes + ((i + 1) % perBlock) * inodeBytes;
    for (const [name, bytes] of fields) {
      if (name === 'addrs') addrs.forEach((block, slot) => image.writeUInt32LE(block, at + 4 * slot));
      else image.writeUIntLE((values[name] ?? added) % 256 ** bytes, at, Math.min(bytes, 4));
      at += bytes;
    }
  }
  for (let block = 0; block < size; block++)
    if (block < next || block >= size - gap('end')) image[bmapstart * blockBytes + (block >> 3)] |= 1 << (block % 8);
  return image;
}

export const RISCV = { blockBytes: 1024, superblock: `magic ${SUPER}` };
export const REV7 = { superblock: 'size nblocks ninodes nlog', isLogLast: true };
export const inode = (fields, more = {}) => ({ inode: `type:2 major:2 minor:2 nlink:2 ${fields}`, ...more });
