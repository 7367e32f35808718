import { basename } from 'node:path';
import { readInput, sizeOfFile } from '../host/files.js';
import { type TargetName, TARGETS } from '../targets/index.js';
import { markedEncoding } from '../text.js';

export const MAX_SOURCE_BYTES = 16 * 2 ** 20;
const INCLUDE_FROM_FOLDER = /^[ \t]*#[ \t]*include[ \t]*["<](user\/user|kernel\/types)\.h[">]/m;

export const isCSource = (path: string): boolean => /\.c$/i.test(path);

/** Returns the name that stock xv6 gives a program on the host: `_hello` for hello.c. */
export const programName = (source: string): string => `_${basename(source).replace(/^_(?=.)|\.c$/gi, '')}`;

/**
 * Infers the target from the header paths that the sources include. A pipe is skipped, since it can be read only once.
 */
export async function targetOfSources(sources: readonly string[]): Promise<TargetName | undefined> {
  for (const source of sources) {
    if (!(await sizeOfFile(source))) continue;
    const bytes = await readInput(source, MAX_SOURCE_BYTES);
    if (INCLUDE_FROM_FOLDER.test(new TextDecoder(markedEncoding(bytes)).decode(bytes)))
      return Object.values(TARGETS).find(({ library }) => library.hasHeaderFolders)?.name;
  }
  return undefined;
}
