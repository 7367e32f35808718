// Finds the headers in which a course's tree describes its disk.
import { realpath } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { InputError } from '../errors.js';
import type { LayoutHints } from '../fs/file-layout.js';
import { FILE_LAYOUTS } from '../fs/format.js';
import { markedEncoding, printable } from '../text.js';
import { CHeader } from './c-header.js';
import { declaredFormat } from './declared-format.js';
import { readInput, sizeOfFile } from './files.js';

export interface LayoutOption {
  /**
   * How an inode lists its blocks: `standard`, `big-file`, or the folder of a tree whose fs.h says.
   * Default: what the image shows, or else the fs.h of the tree that the image is in, or else standard.
   */
  layout?: string;
}

export interface TreeHints extends LayoutHints {
  /** The folder of the tree that `header` is from. */
  readonly tree?: string;
  /** The inode types in the tree's stat.h. */
  readonly declaredTypes: readonly number[];
}

const MAX_HEADER_BYTES = 2 ** 20;
const OUTPUT_FOLDERS = ['build', 'out', 'obj', 'target'];
const HEADER_FOLDERS = ['kernel', '.', 'include', 'inc', 'kernel/include'];

export async function findHints(image: string, layout?: string): Promise<TreeHints> {
  const asked = FILE_LAYOUTS.find((name) => name === layout);
  const named = asked ? undefined : layout;
  let tree = named ?? dirname(image);
  let header = await readFormat(tree);
  if (named !== undefined && !header) {
    throw new InputError(
      `--layout cannot be ${printable(named) || 'empty'}`,
      `Give ${FILE_LAYOUTS.join(', ')}, or the folder of a tree whose fs.h defines NDIRECT.`,
    );
  }
  if (!header) {
    // The image may be a link into its tree.
    const home = dirname(await realpath(image).catch(() => image));
    if ((header = await readFormat(home))) tree = home;
  }
  if (!header && OUTPUT_FOLDERS.includes(basename(resolve(tree)))) {
    // A stock image needs no header, and may have nothing to do with the folder above it.
    const above = await readFormat(join(tree, '..'));
    if (above?.isCustom || above?.unknown) [header, tree] = [above, join(tree, '..')];
  }
  const stat = await readHeader(tree, 'stat.h');
  const declaredTypes = (CHeader.configurations(stat?.text ?? '') ?? []).flatMap((each) =>
    each.macroNames.filter((name) => name.startsWith('T_')).flatMap((name) => each.evaluate(name) ?? []),
  );
  return { asked, header, tree: header && tree, declaredTypes };
}

export async function readFormat(tree: string): Promise<LayoutHints['header']> {
  const fs = await readHeader(tree, 'fs.h');
  if (!fs) return undefined;
  const isComplete = ['BSIZE', 'NDIRECT', 'DIRSIZ'].every((name) =>
    new RegExp(`define\\s+${name}\\s+\\d`).test(fs.text),
  );
  // Some trees keep these constants in param.h, which their sources include first.
  const param = isComplete ? undefined : await readHeader(tree, 'param.h');
  const format = declaredFormat(`${param?.text ?? ''}\n${fs.text}`);
  return format && { ...format, label: printable(fs.path) };
}

/** Reads the first file of a name in some of a tree's folders. */
export async function readHeader(
  tree: string,
  name: string,
  folders = HEADER_FOLDERS,
): Promise<{ path: string; text: string } | undefined> {
  for (const path of folders.map((folder) => join(tree, folder, name))) {
    if ((await sizeOfFile(path)) === 0) continue;
    const bytes = await readInput(path, MAX_HEADER_BYTES);
    // Dropping the NULs reads the ASCII of a UTF-16 file that has no byte-order mark.
    return { path, text: new TextDecoder(markedEncoding(bytes)).decode(bytes).replaceAll('\0', '') };
  }
  return undefined;
}
