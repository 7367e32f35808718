// Builds a folder of C files into a disk for the built-in kernel.
import { readdir, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { FailureError, HostError, InputError } from '../errors.js';
import { maxFileBytes } from '../fs/format.js';
import { sizeOfFile, writeAtomically } from '../host/files.js';
import { locate } from '../host/locate.js';
import { checkNames, type Entry, fitEntry } from '../fs/pack/entry.js';
import { fileEntry, userlandEntries } from '../mkfs/host-entries.js';
import { pack } from '../fs/pack/pack.js';
import { getTarget, type Target } from '../targets/index.js';
import { printable } from '../text.js';
import { versionFrom } from '../toolchain/gnu.js';
import type { Jail } from '../toolchain/sandbox/jail.js';
import { isCSource, MAX_SOURCE_BYTES, targetOfSources } from '../toolchain/sources.js';
import { findToolchain } from '../toolchain/toolchain.js';
import { BuildContext } from '../toolchain/build-context.js';
import { type Assignment, packedName } from './assignment.js';
import { type Builder, type BuildRequest, type Built, type ToolChecks, NEEDED_TO_BOOT } from './builder.js';
import { overwrite } from './submission.js';

const MAX_PROGRAMS = 100;

/** Returns a builder for the submission in `folder`, which already has the replacements that students may see. */
export async function programBuilder(folder: string, assignment: Assignment, host: ToolChecks): Promise<Builder> {
  const { add, replace } = assignment;
  const replaced = replace.map(({ path }) => path).filter((path) => !path.includes('/'));
  const own =
    assignment.programs ??
    [...new Set([...(await readdir(folder)), ...replaced])]
      .filter((name) => isCSource(name) && !name.startsWith('.'))
      .sort();
  const staffSources = add.filter(({ path }) => isCSource(path));
  const ownSources = own.filter((source) => !add.some(({ path }) => packedName(path) === packedName(source)));

  // The staff's sources come first, so that they decide the target.
  const readable = staffSources.map(({ source }) => source);
  for (const name of ownSources.slice(0, MAX_PROGRAMS)) {
    const path = replace.find((file) => file.path === name)?.source ?? join(folder, name);
    if ((await sizeOfFile(path)) <= MAX_SOURCE_BYTES) readable.push(path);
  }
  const target = getTarget(assignment.target ?? (await targetOfSources(readable)));

  const { isBundled, compile, link, remedy } = findToolchain(target, host.toolchain);
  const name = isBundled ? 'clang' : basename(compile[0]);
  const version = await host.once(name, () =>
    versionFrom([...compile, name === 'clang' ? '-dumpversion' : '-dumpfullversion']),
  );
  if (!version) throw new HostError(`cannot run ${printable(compile[0])}`, remedy);
  // In a jail, a tool that is missing would look like an error of the student's.
  if (!isBundled && !(await locate(link[0]))) throw new HostError(`cannot run ${printable(link[0])}`, remedy);

  async function build({ jail, withheld, copyWork }: BuildRequest): Promise<Built> {
    const allSources = [...staffSources.map(({ path }) => path), ...ownSources];
    if (allSources.length > MAX_PROGRAMS)
      throw new FailureError(`there are more than ${MAX_PROGRAMS} C files`, 'Hand in only those that were asked for.');
    const sources = allSources.filter((source) => ![...withheld].some(({ path }) => path === source));
    const added = add.filter((file) => !withheld.has(file));
    const copy = await jail.addFolder('work', async (path) => {
      await copyWork(path);
      for (const file of added) await overwrite(path, file.path, file.bytes);
    });
    const context = await BuildContext.inJail(target, host.toolchain, jail);
    const { programs, ...rest } = await compileAll(sources, copy, target, context, jail);
    if (rest.broken.length > 0) await host.once(`jail ${name} ${target.name}`, () => checkTools(context, jail));

    const data = added
      .filter(({ path }) => !isCSource(path))
      .map(({ source, path, bytes }) => fileEntry(source, path, bytes));
    const given = new Map([...(await userlandEntries(target)), ...data].map((entry) => [entry.names[0], entry]));
    // If a student's program does not build, our tool of the same name must not pass the tests in its place.
    for (const source of sources) given.delete(packedName(source));
    const { fs } = await pack([...given.values(), ...programs], target).catch(async (error: unknown) => {
      if (!(error instanceof InputError)) throw error;
      await pack(given.values(), target);
      throw new FailureError(error.message, 'Hand in fewer or smaller programs.');
    });
    const image = join(jail.folder, 'fs.img');
    await writeAtomically(image, fs.disk.bytes);
    return rest.broken.some((program) => NEEDED_TO_BOOT.includes(program)) ? rest : { ...rest, image };
  }
  return { kernel: 'builtin', target, compiler: `${name} ${version}`, build };
}

async function compileAll(
  sources: string[],
  folder: string,
  target: Target,
  context: BuildContext,
  jail: Jail,
): Promise<Built & { programs: Entry[] }> {
  const built = { programs: [] as Entry[], broken: [] as string[], errors: [] as string[], notes: [] as string[] };
  let timedOut = false;
  // Temporary paths differ from run to run, so they are removed from what goes in a report.
  const local = (text: string): string =>
    text
      .split(`${jail.folder}/`)
      .map((piece, i) => (i === 0 ? piece : piece.replace(/^\w+-\d+\//, '')))
      .join('')
      .replace(/\S*\/xv6-\w{6}\/mirror(?=\/)/g, '');
  for (const source of sources) {
    try {
      const path = join(folder, source);
      if (!(await sizeOfFile(path)))
        throw new FailureError(`${printable(source)} is missing or empty`, 'Hand it in under that name.');
      const { name, bytes, warnings } = await context.buildProgram(path);
      const entry = fileEntry(source, name, bytes);
      checkNames(entry);
      built.programs.push(fitEntry(entry, target, target.disk, bytes.length > maxFileBytes(target.disk)));
      if (warnings) built.notes.push(local(warnings));
    } catch (error) {
      if (!(error instanceof FailureError || error instanceof InputError)) throw error;
      built.broken.push(packedName(source));
      built.errors.push(local(`${error.message}\n${error.remedy}`));
      timedOut ||= error.code === 'build-timeout';
    }
  }
  return { ...built, timedOut };
}

/** A host on which the tools cannot run in a jail would fail every submission, and that must not look like a zero. */
async function checkTools(context: BuildContext, jail: Jail): Promise<void> {
  const folder = await jail.addFolder('check', (path) =>
    writeFile(join(path, 'empty.c'), 'int main() { return 0; }\n'),
  );
  await context.buildProgram(join(folder, 'empty.c')).catch((error: unknown) => {
    if (!(error instanceof FailureError)) throw error;
    throw new HostError(
      `the compiler cannot build an empty program in the sandbox: ${error.message.replace(`${folder}/`, '')}`,
      "Check the host's limits with ulimit -a, and the compiler with xv6 doctor.",
    );
  });
}
