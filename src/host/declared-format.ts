// Works out the disk format that a tree's fs.h declares.
import type { DeclaredFormat } from '../fs/file-layout.js';
import {
  type Addressing,
  ADDRESSING,
  BLOCK_SIZES,
  FILE_LAYOUTS,
  type Format,
  MAX_TABLE_DEPTH,
  NAME_BYTES,
  NAME_OFFSET,
  spanOf,
} from '../fs/format.js';
import { DISK_RISCV } from '../targets/disks.js';
import { type InodeFormat, STOCK_DISKS, type Target } from '../targets/index.js';
import { printable } from '../text.js';
import { CHeader, type Field, placeFields } from './c-header.js';

type Declared = Omit<DeclaredFormat, 'label'>;

/** Carries the description of a declaration that cannot be worked out. */
class Unknown extends Error {}

const CONSTANTS = ['BSIZE', 'FSMAGIC', 'NDIRECT', 'DIRSIZ', 'ROOTINO'];
const MAX_TABLES = 16;
/** No name that the checker makes up fits in less. */
const MIN_NAME_BYTES = 6;
const DINODE = { type: 2, major: 2, minor: 2, nlink: 2, size: 4, addrs: 4 };
const isSame = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b);

/** Returns undefined if the text says nothing about an xv6 disk. A part that it leaves out is taken to be as usual. */
export function declaredFormat(text: string): Declared | undefined {
  const headers = CHeader.configurations(text);
  if (!headers) return { unknown: 'more #if conditions than can be followed' };
  const formats = headers.flatMap((header) => formatOf(header) ?? []);
  const [first] = formats;
  if (formats.every((format) => isSame(format, first))) return first;
  const unknown =
    formats.find((format) => format.unknown)?.unknown ??
    (formats.some((format) => format.isCustom) ? 'a format of its own' : undefined);
  return { isOpen: true, unknown: unknown && `${unknown}, depending on an #if` };
}

function formatOf(header: CHeader): Declared | undefined {
  const [dinode, superblock] = ['dinode', 'superblock'].map((name) => header.struct(name));
  if (!dinode && !header.defines('NDIRECT') && !(superblock && header.defines('BSIZE'))) return undefined;
  const unclear = CONSTANTS.find((name) => header.defines(name) && header.evaluate(name) === undefined);
  if (unclear) return { unknown: `${unclear} in a way that cannot be worked out` };
  const [blockBytes, magic, , nameBytes = NAME_BYTES, root = 1] = CONSTANTS.map((name) => header.evaluate(name));
  let readable: Declared['layout'];
  try {
    const addressing = addressingOf(header, dinode);
    const inode = inodeOf(header, dinode);
    if (root !== 1) throw new Unknown(`ROOTINO ${root}`);
    checkEntries(header, nameBytes, blockBytes);
    // An image can show which named layout it has only if its inodes are as usual.
    const named = FILE_LAYOUTS.find((name) => isSame(ADDRESSING[name], addressing));
    const layout = named && isSame(inode, DISK_RISCV.inode) ? named : addressing;
    if (layout === named && nameBytes === NAME_BYTES) readable = layout;

    const words = superblock && wordsOf(superblock);
    const alike = words ? [nearestStock(words)] : STOCK_DISKS;
    const sized = alike.filter(
      ({ disk }) => (blockBytes ?? disk.blockBytes) === disk.blockBytes && (words || magic === undefined || disk.magic),
    );
    if (!words && (sized.length === 0 || !readable)) throw new Unknown('a format of its own, but no struct superblock');
    const targets = (words ? alike : sized).map((target): Target => {
      const stock = target.disk;
      const disk: Format = {
        ...stock,
        blockBytes: blockBytes ?? stock.blockBytes,
        ...(stock.magic !== undefined && { magic: magic ?? stock.magic }),
        superblock: words ?? stock.superblock,
        inode,
        nameBytes,
        ...(layout !== named && { fileLayout: layout }),
      };
      if (!BLOCK_SIZES.includes(disk.blockBytes) || Math.max(inode.bytes, 4 * disk.superblock.length) > disk.blockBytes)
        throw new Unknown(`BSIZE ${disk.blockBytes}`);
      return { ...target, disk };
    });
    return { layout, targets, isCustom: !STOCK_DISKS.some(({ disk }) => isSame(disk, targets[0].disk)) };
  } catch (error) {
    if (error instanceof Unknown) return { layout: readable, unknown: error.message };
    throw error;
  }
}

/** Lays out a struct, which must have the `known` fields with their usual sizes. */
function placed(
  struct: string,
  fields: Field[],
  known: Record<string, number>,
): NonNullable<ReturnType<typeof placeFields>> {
  for (const [name, bytes] of Object.entries(known)) {
    const field = fields.find((each) => each.name === name);
    if (!field) throw new Unknown(`a struct ${struct} without the field ${name}`);
    if (field.bytes !== bytes || (field.length !== 1 && !['addrs', 'name'].includes(name)))
      throw new Unknown(`a struct ${struct} whose field ${name} has another size`);
  }
  const result = placeFields(fields);
  if (result) return result;
  const unclear = fields.find((field) => !placeFields([field]))?.name ?? '';
  throw new Unknown(`a struct ${struct} with the field ${printable(unclear)}, whose size cannot be worked out`);
}

function inodeOf(header: CHeader, dinode: Field[] | undefined): InodeFormat {
  // No real inode consists of its addresses alone, so such a struct is an excerpt.
  if (!dinode || dinode.length === 1) return DISK_RISCV.inode;
  const { bytes, fields } = placed('dinode', dinode, DINODE);
  const isPadded = fields.reduce((sum, field) => sum + field.bytes, 0) !== bytes;
  if (/\baligned\b|_Alignas/.test(header.code) || (isPadded && /packed/.test(header.code)))
    throw new Unknown('a struct dinode with an alignment of its own');
  const [type, major, minor, links, size, blocks] = Object.keys(DINODE).map(
    (name) => fields.find((field) => field.name === name)?.offset ?? 0,
  );
  const added = fields.filter(({ name }) => !Object.hasOwn(DINODE, name));
  return { bytes, type, major, minor, links, size, blocks, added };
}

/** Works out the use of the block numbers after the direct ones. MAXFILE is the only sign of it. */
function addressingOf(header: CHeader, dinode: Field[] | undefined): Addressing {
  const [direct, most, blockBytes] = ['NDIRECT', 'MAXFILE', 'BSIZE'].map((name) => header.evaluate(name));
  const declaredSlots = dinode?.find(({ name }) => name === 'addrs')?.length;
  const declared = `${direct === undefined ? 'no NDIRECT' : `NDIRECT ${direct}`}${declaredSlots ? ` and addrs[${declaredSlots}]` : ''}`;
  const slots = dinode ? declaredSlots : ADDRESSING.standard.direct + 1;
  if (!direct || direct < 0 || !slots || slots < direct || slots - direct > MAX_TABLES) throw new Unknown(declared);
  const count = slots - direct;
  const isBigFile = direct === ADDRESSING['big-file'].direct && count === ADDRESSING['big-file'].tables.length;
  if (most === undefined || blockBytes === undefined) {
    if (count === 1 || isBigFile) return { direct, tables: isBigFile ? [1, 2] : [1] };
    throw new Unknown(declared);
  }
  const blocksOf = (tables: number[]): number =>
    tables.reduce((sum, depth) => sum + spanOf({ blockBytes }, depth), direct);
  const tables = ascendingDepths(count, 1).find((each) => blocksOf(each) === most);
  if (tables) return { direct, tables };
  // A MAXFILE that is too small, as in a lab that is half done, only limits what the kernel writes.
  if (count === 1 && most < blocksOf([1])) return { direct, tables: [1] };
  if (isBigFile && most <= 2 * spanOf({ blockBytes }, 2)) return ADDRESSING['big-file'];
  throw new Unknown(`${declared}, with MAXFILE ${most}`);
}

/** Lists every way to give `count` tables depths from `least` up, with the shallower ones first. */
function ascendingDepths(count: number, least: number): number[][] {
  if (count === 0) return [[]];
  if (least > MAX_TABLE_DEPTH) return [];
  return [...ascendingDepths(count - 1, least).map((rest) => [least, ...rest]), ...ascendingDepths(count, least + 1)];
}

function checkEntries(header: CHeader, nameBytes: number, blockBytes = 512): void {
  if (nameBytes < MIN_NAME_BYTES || blockBytes % (NAME_OFFSET + nameBytes) !== 0)
    throw new Unknown(`DIRSIZ ${nameBytes}`);
  const dirent = header.struct('dirent');
  if (!dirent) return;
  const [inum, name, ...others] = placed('dirent', dirent, { inum: 2, name: 1 }).fields;
  const added = [inum, name, ...others].find((field) => !['inum', 'name'].includes(field.name));
  if (added) throw new Unknown(`a struct dirent with the added field ${printable(added.name)}`);
  if (name.name !== 'name' || name.bytes !== nameBytes)
    throw new Unknown('a struct dirent whose field name has another size or place');
}

/** Names each 32-bit word of the superblock after the field that starts in it, or after the word before it. */
function wordsOf(superblock: Field[]): string[] {
  const known = superblock.filter(({ name }) => DISK_RISCV.superblock.includes(name));
  const { bytes, fields } = placed('superblock', superblock, Object.fromEntries(known.map(({ name }) => [name, 4])));
  if (bytes > Math.max(...BLOCK_SIZES)) throw new Unknown(`a struct superblock of ${bytes} bytes`);
  return Array.from({ length: Math.ceil(bytes / 4) }, (_, i) => {
    const [field = fields[0]] = fields.filter(({ offset }) => offset <= 4 * i).slice(-1);
    const isWord = field.offset === 4 * i && field.bytes === 4;
    return isWord ? field.name : `${field.name}+${4 * i - field.offset}`;
  });
}

/** Returns the stock disk whose superblock has the same words, apart from their order and from added ones. */
function nearestStock(words: string[]): Target {
  const known = words.filter((name) => DISK_RISCV.superblock.includes(name)).sort();
  const target = STOCK_DISKS.find(({ disk }) => isSame([...disk.superblock].sort(), known));
  if (!target) throw new Unknown(`a struct superblock of ${printable(words.join(', '))}`);
  return target;
}
