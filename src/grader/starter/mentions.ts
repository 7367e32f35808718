// Finds where a new file belongs, from the Makefile, the sources and the assignment that refer to it.
import { posix } from 'node:path';
import { MAKEFILES } from '../../toolchain/course-tree.js';
import { folderOf, inFolder } from '../handin/file-tree.js';
import type { Member } from '../handin/member.js';
import { isSourceName } from '../handin/sniff.js';
import { readText } from './contents.js';

/** Returns the paths that a Makefile names, with the sources of its objects and programs in their place. */
function namedInMakefile(text: string): string[] {
  const folders = new Map(
    [...text.matchAll(/^(\w+)[ \t]*:?=[ \t]*([\w/-]+)\s*$/gm)].map(([, name, value]) => [name, value]),
  );
  const expanded = text
    .replace(/#.*/g, '')
    .replace(
      /\$(?:[({](\w+)[)}]|(\w))/g,
      (all, long?: string, short?: string) => folders.get(long ?? short ?? '') ?? all,
    );
  return (expanded.match(/(?<![\w./$%)}-])\w[\w./-]*/g) ?? []).flatMap((path) => {
    if (path.endsWith('.o')) return ['.c', '.S'].map((ending) => path.slice(0, -'.o'.length) + ending);
    const program = path.replace(/(?<=^|\/)_([\w-]+)$/, '$1.c');
    return program.includes('.') ? program : [];
  });
}

/** Returns the paths that the Makefile and the `#include` lines refer to, and that no file has. */
export async function missingFrom(versions: readonly (readonly [path: string, file: Member])[]): Promise<string[]> {
  const files = new Map(versions);
  const paths: string[] = [];
  for (const [path, file] of versions) {
    if (MAKEFILES.includes(path)) for (const each of namedInMakefile(await readText(file))) paths.push(each);
    else if (isSourceName(path)) {
      for (const [, name] of (await readText(file)).matchAll(/^[ \t]*#[ \t]*include[ \t]*"([^"\n]+)"/gm)) {
        const isFromTop = name.includes('/') && !name.startsWith('.');
        if (!files.has(name)) paths.push(posix.normalize(isFromTop ? name : inFolder(folderOf(path), name)));
      }
    }
  }
  return [...new Set(paths)].filter((path) => !files.has(path) && !/^\/|(^|\/)\.\.(\/|$)/.test(path));
}
