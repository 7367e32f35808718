// Compares the disk format that a tree's fs.h declares with the formats that we know.
import type { DeclaredFormat } from '../fs/file-layout.js';
import { DIRECT_BLOCKS, FILE_LAYOUTS, INODE_SLOTS, NAME_BYTES, planLayout, superblockOf } from '../fs/format.js';
import { type DiskFormat, TARGET_NAMES, TARGETS } from '../targets/index.js';
import { hex, printable } from '../text.js';
import { CHeader, type Field } from './c-header.js';

type Declared = Omit<DeclaredFormat, 'label'>;

const CONSTANTS = ['BSIZE', 'FSMAGIC', 'NDIRECT', 'DIRSIZ', 'ROOTINO'];
const field = (name: string, bytes: number, length = 1): Field => ({ name, bytes, length });
const DINODE = [
  ...['type', 'major', 'minor', 'nlink'].map((name) => field(name, 2)),
  field('size', 4),
  field('addrs', 4, INODE_SLOTS),
];
const DIRENT = [field('inum', 2), field('name', 1, NAME_BYTES)];
const superblockFields = (format: DiskFormat): Field[] =>
  Object.keys(superblockOf(planLayout(format, format.defaults))).map((name) => field(name, 4));

/** Returns undefined if the text says nothing about an xv6 disk. A part that it leaves out is taken to be as usual. */
export function declaredFormat(text: string): Declared | undefined {
  const headers = CHeader.configurations(text);
  if (!headers) return { unknown: 'more #if conditions than can be followed' };
  const formats = headers.flatMap((header) => formatOf(header) ?? []);
  const [first] = formats;
  if (formats.every((format) => JSON.stringify(format) === JSON.stringify(first))) return first;
  const unknown = formats.find((format) => format.unknown)?.unknown;
  return { isOpen: true, unknown: unknown && `${unknown}, depending on an #if` };
}

function formatOf(header: CHeader): Declared | undefined {
  const [dinode, dirent, superblock] = ['dinode', 'dirent', 'superblock'].map((name) => header.struct(name));
  if (!dinode && !header.defines('NDIRECT') && !(superblock && header.defines('BSIZE'))) return undefined;
  const unclear = CONSTANTS.find((name) => header.defines(name) && header.evaluate(name) === undefined);
  if (unclear) return { unknown: `${unclear} in a way that cannot be worked out` };
  const [blockBytes, magic, direct, nameBytes = NAME_BYTES, root = 1] = CONSTANTS.map((name) => header.evaluate(name));

  const layout = FILE_LAYOUTS.find((name) => DIRECT_BLOCKS[name] === direct);
  const slots = dinode?.find(({ name }) => name === 'addrs')?.length;
  // No real inode consists of its addresses alone, so such a struct is an excerpt, and only the addresses are compared.
  const expected = dinode?.length === 1 ? DINODE.slice(-1) : DINODE;
  const ofInodes =
    !layout || (slots ?? INODE_SLOTS) !== INODE_SLOTS
      ? `${direct === undefined ? 'no NDIRECT' : `NDIRECT ${direct}`}${slots ? ` and addrs[${slots}]` : ''}`
      : (difference('dinode', dinode, expected) ?? otherTables(header, DIRECT_BLOCKS[layout]));
  if (ofInodes) return { unknown: ofInodes };
  if (nameBytes !== NAME_BYTES) return { unknown: `DIRSIZ ${nameBytes}` };
  if (root !== 1) return { unknown: `ROOTINO ${root}` };
  const ofEntries = difference('dirent', dirent, DIRENT);
  if (ofEntries) return { unknown: ofEntries };

  const alike = TARGET_NAMES.filter(
    (name) => !difference('superblock', superblock, superblockFields(TARGETS[name].disk)),
  );
  if (alike.length === 0)
    return {
      layout,
      unknown: `a struct superblock of ${printable(`${superblock?.map(({ name }) => name).join(', ')}`)}`,
    };
  const sized = alike.filter((name) => (blockBytes ?? TARGETS[name].disk.blockBytes) === TARGETS[name].disk.blockBytes);
  if (sized.length === 0) return { layout, unknown: `BSIZE ${blockBytes}` };
  const targets = sized.filter((name) => magic === undefined || magic === TARGETS[name].disk.magic);
  return targets.length === 0 ? { layout, unknown: `FSMAGIC ${hex(magic ?? 0)}` } : { layout, targets };
}

/** Describes the first way in which a struct differs from ours. */
function difference(struct: string, fields: Field[] | undefined, known: readonly Field[]): string | undefined {
  if (!fields) return undefined;
  const notIn = (others: readonly Field[]) => (one: Field) => !others.some(({ name }) => name === one.name);
  const [added, removed] = [fields.find(notIn(known)), known.find(notIn(fields))];
  if (added) return `a struct ${struct} with the added field ${printable(added.name)}`;
  if (removed) return `a struct ${struct} without the field ${removed.name}`;
  const changed = fields.find(
    ({ name, bytes, length }, i) => name !== known[i]?.name || bytes !== known[i].bytes || length !== known[i].length,
  );
  return changed && `a struct ${struct} whose field ${changed.name} has another size or place`;
}

/**
 * Detects an inode whose last addresses are used differently from ours, as for two indirect blocks. MAXFILE is the only
 * sign of that.
 */
function otherTables(header: CHeader, direct: number): string | undefined {
  const [most, perTable] = [header.evaluate('MAXFILE'), header.evaluate('BSIZE / 4')];
  if (most === undefined || perTable === undefined) return undefined;
  const isStandard = direct === DIRECT_BLOCKS.standard;
  const isOther = isStandard ? most > direct + perTable : most === direct + 2 * perTable || most > 2 * perTable ** 2;
  return isOther ? `NDIRECT ${direct} and MAXFILE ${most}` : undefined;
}
