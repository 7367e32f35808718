// make goes by dates alone, so after a change of toolchain it would link one compiler's objects with the other's.
import { open, readdir, readFile, stat, utimes } from 'node:fs/promises';
import { join } from 'node:path';
import { ElfFile } from '../elf/elf-file.js';
import { MAX_INPUT_BYTES } from '../host/files.js';
import type { CourseTree } from './course-tree.js';
import { MKFS_SCRIPT_HEADING } from './host-compiler.js';

const MAX_DEPTH = 4;
const MAX_FILES = 20_000;
/** A file with this date, in seconds, is older than its source, so make builds it again. Nothing is deleted. */
const EXPIRED = 1;

async function listFiles(folder: string, depth = 0, files = new Set<string>()): Promise<Set<string>> {
  for (const entry of await readdir(folder, { withFileTypes: true }).catch(() => [])) {
    if (entry.name.startsWith('.') || files.size >= MAX_FILES) continue;
    if (entry.isFile()) files.add(join(folder, entry.name));
    else if (entry.isDirectory() && depth < MAX_DEPTH) await listFiles(join(folder, entry.name), depth + 1, files);
  }
  return files;
}

/** Tells whether clang or GCC compiled an object. Returns undefined if it does not say, or has already expired. */
async function compilerOf(path: string, elfMachine: number): Promise<'clang' | 'gcc' | undefined> {
  const { size, mtimeMs } = await stat(path);
  const elf = size <= MAX_INPUT_BYTES && mtimeMs > EXPIRED * 1000 ? ElfFile.parse(await readFile(path)) : undefined;
  if (!elf || elf.header.machine !== elfMachine) return undefined;
  const comment = Buffer.from(elf.contents(elf.sectionNamed('.comment'))).toString('latin1');
  return comment.includes('clang version') ? 'clang' : comment.includes('GCC: ') ? 'gcc' : undefined;
}

const expire = (path: string): Promise<void> => utimes(path, EXPIRED, EXPIRED).catch(() => undefined);

async function isOurMkfs(path: string): Promise<boolean> {
  const file = await open(path);
  const { buffer } = await file.read(Buffer.alloc(MKFS_SCRIPT_HEADING.length), 0, MKFS_SCRIPT_HEADING.length, 0);
  await file.close();
  return buffer.toString('latin1') === MKFS_SCRIPT_HEADING;
}

/**
 * Makes every object in a tree out of date if the other compiler built any of them. With
 * `hasHostCompiler`, the script that took the place of mkfs is made out of date as well.
 */
export async function expireForeignObjects(
  { folder, target }: CourseTree,
  isBundled: boolean,
  hasHostCompiler = false,
): Promise<void> {
  const { elfMachine } = target.architecture;
  const files = await listFiles(folder);
  for (const path of files)
    if (hasHostCompiler && path.endsWith('/mkfs') && (await isOurMkfs(path).catch(() => false))) await expire(path);

  const objects = [...files].filter((path) => path.endsWith('.o'));
  const foreign = isBundled ? 'gcc' : 'clang';
  for (const object of objects) {
    if ((await compilerOf(object, elfMachine).catch(() => undefined)) !== foreign) continue;
    // One recipe may make both an object and the raw code that is copied from it, as initcode.o and initcode.
    const copies = objects.map((path) => path.slice(0, -'.o'.length)).filter((path) => files.has(path));
    await Promise.all([...objects, ...copies].map(expire));
    return;
  }
}
