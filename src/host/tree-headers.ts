// What a course's headers say about its disk.
import { dirname, join } from 'node:path';
import { InputError } from '../errors.js';
import type { LayoutClues } from '../fs/file-layout.js';
import { DIRECT_BLOCKS, FILE_LAYOUTS, INODE_SLOTS } from '../fs/format.js';
import { markedEncoding, printable } from '../text.js';
import { readInput, sizeOfFile } from './files.js';

export interface LayoutOption {
  /**
   * How an inode lists its blocks: `standard`, `big-file`, or the folder of a tree whose fs.h says.
   * Default: what the image shows, or else the fs.h of the tree that the image is in, or else standard.
   */
  layout?: string;
}

export interface TreeClues extends LayoutClues {
  /** The inode types in the tree's stat.h. */
  readonly declaredTypes: readonly number[];
}

const MAX_HEADER_BYTES = 2 ** 20;

export async function findClues(image: string, layout?: string): Promise<TreeClues> {
  const asked = FILE_LAYOUTS.find((name) => name === layout);
  const named = asked ? undefined : layout;
  const tree = named ?? dirname(image);
  const [fs, stat] = await Promise.all([readHeader(tree, 'fs.h'), readHeader(tree, 'stat.h')]);
  const header = fs && inodeIn(fs.text, fs.path);
  if (named !== undefined && !header) {
    throw new InputError(
      `--layout cannot be ${printable(named) || 'empty'}`,
      `Give ${FILE_LAYOUTS.join(', ')}, or the folder of a tree whose fs.h defines NDIRECT as a number.`,
    );
  }
  const declaredTypes = stat ? definitions(stat.text, 'T_\\w+') : [];
  return { asked, header, declaredTypes };
}

/** Without its comments. */
async function readHeader(tree: string, name: string): Promise<{ path: string; text: string } | undefined> {
  for (const path of [join(tree, 'kernel', name), join(tree, name)]) {
    const size = await sizeOfFile(path);
    if (size === 0 || size > MAX_HEADER_BYTES) continue;
    const bytes = await readInput(path, MAX_HEADER_BYTES);
    const text = new TextDecoder(markedEncoding(bytes)).decode(bytes);
    return { path, text: text.replace(/\/\/.*|\/\*[^]*?(?:\*\/|$)/g, ' ') };
  }
  return undefined;
}

/** The values of the macros whose names match, where they are plain numbers. */
function definitions(text: string, name: string): number[] {
  const pattern = new RegExp(`^[ \\t]*#[ \\t]*define[ \\t]+${name}[ \\t(]+(0x[\\da-f]+|\\d+)u?[ \\t)]*$`, 'gim');
  return [...text.matchAll(pattern)].map(([, value]) => Number(value));
}

/** Undefined if the header leaves it open, as when an #ifdef chooses NDIRECT. */
function inodeIn(text: string, path: string): LayoutClues['header'] {
  const [direct, ...others] = new Set(definitions(text, 'NDIRECT'));
  if (direct === undefined || others.length > 0) return undefined;
  const terms = /\baddrs\s*\[([^\]]{1,80})\]/.exec(text)?.[1].split('+');
  const slots = terms?.reduce((sum, term) => sum + (term.trim() === 'NDIRECT' ? direct : Number(term)), 0);
  const isKnown = !slots || slots === INODE_SLOTS;
  return {
    label: printable(path),
    declares: `NDIRECT ${direct}${slots ? ` and addrs[${slots}]` : ''}`,
    layout: FILE_LAYOUTS.find((name) => isKnown && DIRECT_BLOCKS[name] === direct),
  };
}
