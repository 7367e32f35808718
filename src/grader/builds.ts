// A submission is built once with all of the staff's files, for its score. If some of those are hidden, it is first
// built without them, and only that build's messages and runs are shown to the student.
import { chmod, constants, copyFile, lstat, mkdir, readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { guestText } from '../bytes.js';
import { FailureError, InputError } from '../errors.js';
import { fileError } from '../host/file-errors.js';
import { makeFolder, writeAtomically } from '../host/files.js';
import { ImageFile } from '../host/image-file.js';
import type { Sandbox } from '../toolchain/sandbox/sandbox.js';
import { type Assignment, packedName, type StaffFile } from './assignment.js';
import type { Builder, Built } from './builder.js';
import { isModule } from './checker/load.js';
import { isSourceName } from './handin/sniff.js';
import { isProgram, type Secrecy } from './secrecy.js';
import { overwrite } from './submission.js';

export interface Builds {
  /** The build with all of the staff's files. Its output must not be shown, unless it is the same build as `shown`. */
  readonly full: Built;
  readonly shown: Built;
}

export interface BuildPlan {
  readonly assignment: Assignment;
  readonly secrecy: Secrecy;
  readonly sandbox: Sandbox;
}

export const failedBuild = ({ message, remedy, code }: FailureError): Built => ({
  broken: [],
  errors: [`${message}\n${remedy}`],
  notes: [],
  timedOut: code === 'build-timeout',
});

/** Builds the submission in `work`, which stays as it is. The products go in `scratch`, a folder of the sandbox. */
export async function buildAll(work: string, scratch: string, builder: Builder, plan: BuildPlan): Promise<Builds> {
  const { assignment, secrecy, sandbox } = plan;
  const { secret, shared } = secrecy;
  const hidden = new Set([...secret, ...shared]);
  // The staff may test a folder that holds their own files, as when CI checks them out beside the student's.
  const hasHiddenTests = assignment.tests.some(({ visibility }) => visibility !== 'visible');
  // A checker may read a source that the student's tree has too, and needs.
  const checkers = [...assignment.checkers.values()].flatMap(({ files }) =>
    files.filter((file) => isModule(file) || (secrecy.ofCheckers.has(file.source) && !isSourceName(file.source))),
  );
  const leftOut = [...(hasHiddenTests ? [assignment, ...hidden] : []), ...checkers].map(({ bytes }) => bytes);

  async function build(name: string, withheld: ReadonlySet<StaffFile>): Promise<Built> {
    const copyWork = async (folder: string): Promise<void> => {
      await copyFolder(work, folder, leftOut).catch((error: unknown) => Promise.reject(fileError('copy', work, error)));
      for (const file of assignment.replace) if (!withheld.has(file)) await overwrite(folder, file.path, file.bytes);
    };
    const folder = join(scratch, name);
    await makeFolder(folder);
    return sandbox
      .withJail(folder, (jail) => builder.build({ jail, withheld, copyWork }))
      .catch((error: unknown) => (error instanceof FailureError ? failedBuild(error) : Promise.reject(error)));
  }

  // The builds go from least to most secret, so that none can leave a secret for an earlier one to print.
  const shown = await build('public', hidden);
  if (hidden.size === 0 || shown.timedOut) return { full: shown, shown };
  const withShared = shared.size > 0 ? await build('shared', secret) : undefined;
  const full = withShared && secret.size === 0 ? withShared : await build('full', new Set());
  const programs = [...shared].filter(isProgram).map(({ path }) => packedName(path));
  return { full, shown: withShared ? await borrow(programs, withShared, shown, scratch) : shown };
}

/** Gives `shown` the compiled programs of another build, and nothing else of it. */
async function borrow(programs: string[], from: Built, shown: Built, scratch: string): Promise<Built> {
  const folder = join(scratch, 'borrowed');
  await mkdir(folder, { mode: 0o700 });
  const [borrowed, broken]: string[][] = [[], []];
  for (const name of programs) {
    if (!from.image || from.broken.includes(name)) broken.push(name);
    const bytes = from.image && (await readProgram(from.image, name));
    if (!bytes) continue;
    borrowed.push(join(folder, `_${name}`));
    await writeAtomically(join(folder, `_${name}`), bytes);
  }
  const errors = (shown.image ? broken : []).map(
    (name) =>
      `The staff's program ${name} did not build against this work. A hidden test uses it too, so the compiler's messages are withheld.\nCheck that your headers declare all that the assignment asks for.`,
  );
  return { ...shown, borrowed, broken: [...shown.broken, ...broken], errors: [...shown.errors, ...errors] };
}

/**
 * Reads a program from an image. Returns undefined if it is missing, or if the disk has a format of the student's own.
 */
const readProgram = (image: string, name: string): Promise<Uint8Array | undefined> =>
  ImageFile.use(image, async (file) => (await file.mount({})).fs.find(guestText(name))?.read()).catch(
    (error: unknown) =>
      error instanceof InputError || error instanceof FailureError ? undefined : Promise.reject(error),
  );

/** Copies plain files and folders, apart from the files whose contents are among `leftOut`. */
async function copyFolder(from: string, to: string, leftOut: readonly Uint8Array[]): Promise<void> {
  for (const name of (await readdir(from)).sort()) {
    const [source, copy] = [join(from, name), join(to, name)];
    const stats = await lstat(source);
    const suspects = leftOut.filter(({ length }) => length > 0 && length === stats.size);
    if (stats.isDirectory()) {
      await mkdir(copy);
      await copyFolder(source, copy, leftOut);
    } else if (stats.isFile()) {
      const contents = suspects.length > 0 ? await readFile(source) : undefined;
      if (suspects.some((bytes) => contents?.equals(bytes))) continue;
      await copyFile(source, copy, constants.COPYFILE_FICLONE);
      await chmod(copy, stats.mode);
    }
  }
}
