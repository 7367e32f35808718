// Reads the suite that an assignment names. A suite is a course's existing set of tests, which runs unedited.
import { readdir, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { fromByteString, toByteString, utf8 } from '../../bytes.js';
import { InputError } from '../../errors.js';
import { reading } from '../../host/file-errors.js';
import { isFolder, readInput, sizeOfFile } from '../../host/files.js';
import { markedEncoding, printable } from '../../text.js';
import { importsGradelib } from './find.js';

export interface Suite {
  /** `gradelib` is a script in MIT's style, and `ostep` a folder of tests in OSTEP's. */
  readonly kind: 'gradelib' | 'ostep';
  /** The path of the script or of the folder. */
  readonly path: string;
  /** The staff's files by their paths in our copy, which has an OSTEP suite's files in tests/ and tester/. */
  readonly files: ReadonlyMap<string, Uint8Array>;
  /** The files that a script runs or imports from the tree, such as a test server. */
  readonly helpers: readonly string[];
  /** The text of all the scripts, apart from gradelib. */
  readonly text: string;
}

const GRADELIB = 'gradelib.py';
const LIMIT = { files: 20_000, bytes: 64 * 2 ** 20, depth: 16 };
const SCRIPT_NAME = /(^|[/.])(pre|post)$|\.(run|desc|rc|py|sh|exp)$/;

export const textOf = (bytes?: Uint8Array): string => new TextDecoder().decode(bytes);

/** Makes a script that was saved on Windows, or that names the path of expect, run as it would for its author. */
function asScript(bytes: Uint8Array): Uint8Array {
  const encoding = markedEncoding(bytes);
  const text = toByteString(encoding ? utf8(new TextDecoder(encoding).decode(bytes)) : bytes);
  return fromByteString(text.replaceAll('\r\n', '\n').replace(/^#! *\/\S*\/expect\b.*/, '#!/usr/bin/env expect'));
}

class Collection {
  readonly files = new Map<string, Uint8Array>();
  readonly scripts = new Map<string, string>();
  private bytes = 0;

  async add(source: string, path: string, isScript = SCRIPT_NAME.test(path)): Promise<void> {
    const bytes = await readInput(source, LIMIT.bytes);
    if ((this.bytes += bytes.length) > LIMIT.bytes || this.files.size >= LIMIT.files) throw tooLarge(source);
    const isText = isScript || textOf(bytes.subarray(0, 5)).startsWith('#!');
    this.files.set(path, isText ? asScript(bytes) : bytes);
    if (isText && path !== GRADELIB) this.scripts.set(path, textOf(this.files.get(path)));
  }

  async addFolder(source: string, path: string): Promise<void> {
    if (path.split('/').length > LIMIT.depth) throw tooLarge(source);
    for (const name of (await reading(source, readdir(source))).sort().filter((name) => !name.startsWith('.'))) {
      const inside = join(source, name);
      await ((await isFolder(inside))
        ? this.addFolder(inside, `${path}/${name}`)
        : this.add(inside, `${path}/${name}`));
    }
  }

  toSuite(kind: Suite['kind'], path: string, helpers: string[] = []): Suite {
    const { files, scripts } = this;
    return { kind, path, files, helpers, text: [...scripts.values()].join('\n') };
  }
}

const tooLarge = (path: string): InputError =>
  new InputError(
    `the suite passes its limit of 64 MiB, 20,000 files or 16 levels of folders at ${printable(path)}`,
    'Keep only the tests in its folder.',
  );

export async function readSuite(path: string): Promise<Suite> {
  return (await reading(path, stat(path))).isDirectory() ? readOstep(path) : readGradelib(path);
}

async function readGradelib(path: string): Promise<Suite> {
  const [folder, name] = [dirname(path), basename(path)];
  const collection = new Collection();
  await collection.add(path, name, true);
  if (!importsGradelib(textOf(collection.files.get(name)))) {
    throw new InputError(
      `${printable(name)} does not import gradelib`,
      "Name a script such as MIT's grade-lab-util, or a folder such as OSTEP's tests.",
    );
  }
  if ((await sizeOfFile(join(folder, GRADELIB))) === 0)
    throw new InputError(`there is no ${GRADELIB} beside ${printable(name)}`, "Copy it there from the course's tree.");
  await collection.add(join(folder, GRADELIB), GRADELIB);
  // A map's iterator also visits the helpers that are added meanwhile.
  for (const [, bytes] of collection.files) {
    for (const helper of helpersNamedIn(textOf(bytes)))
      if (!collection.files.has(helper) && (await sizeOfFile(join(folder, helper))) > 0)
        await collection.add(join(folder, helper), helper);
  }
  return collection.toSuite('gradelib', path, [...collection.files.keys()].slice(1));
}

/** Returns the files that Python code may import or run. A plain "name.sh" is left out, since that is for the guest. */
function helpersNamedIn(code: string): string[] {
  const imports = [...code.matchAll(/^\s*(?:from\s+(\w+)|import\s+([\w, ]+))/gm)];
  return [
    ...imports.flatMap(([, from, names]) => (from ?? names).split(/[, ]+/).map((name) => `${name}.py`)),
    ...(code.match(/(?<=["' ](?:\.\/)?)(?:\w[\w-]*\/)*\w[\w-]*\.py\b|(?<=["' ]\.\/)\w[\w-]*\.(?:sh|pl|exp)\b/g) ?? []),
  ];
}

async function readOstep(path: string): Promise<Suite> {
  if ((await sizeOfFile(join(path, '1.run'))) === 0) {
    throw new InputError(
      `the folder ${printable(basename(path))} has no 1.run`,
      "Name a folder such as OSTEP's tests, or a script such as MIT's grade-lab-util.",
    );
  }
  const collection = new Collection();
  await collection.addFolder(path, 'tests');
  if (collection.toSuite('ostep', path).text.includes('tester/')) {
    const places = [join(path, '../../tester'), join(path, '../tester')];
    const found = await Promise.all(places.map(isFolder));
    if (!found.includes(true))
      throw new InputError('the tests use a folder "tester", which is missing', `Put it at ${printable(places[0])}.`);
    await collection.addFolder(places[found.indexOf(true)], 'tester');
  }
  return collection.toSuite('ostep', path);
}
