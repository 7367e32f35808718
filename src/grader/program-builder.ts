// Builds a folder of C files into a disk for the built-in kernel.
import { readdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { FailureError, HostError, InputError } from '../errors.js';
import { maxFileBytes } from '../fs/format.js';
import { sizeOfFile, writeAtomically } from '../host/files.js';
import { USERLAND_SOURCES } from '../host/userland.js';
import { checkNames, type Entry, fitEntry } from '../mkfs/entry.js';
import { fileEntry, userlandEntries } from '../mkfs/host-entries.js';
import { pack } from '../mkfs/pack.js';
import { getTarget, type Target } from '../targets/index.js';
import { printable } from '../text.js';
import { versionFrom } from '../toolchain/gnu.js';
import { confine, limit, locate } from '../toolchain/sandbox.js';
import { isCSource, MAX_SOURCE_BYTES, targetOfSources } from '../toolchain/sources.js';
import { findToolchain } from '../toolchain/toolchain.js';
import { Workshop } from '../toolchain/workshop.js';
import { type Assignment, packedName } from './assignment.js';
import type { Builder, Built, HostFacts } from './builder.js';
import { overwrite } from './submission.js';

const MAX_PROGRAMS = 100;
/** The processor's time does not grow with the host's load. */
const TOOL_LIMITS = { cpuSeconds: 20, fileBytes: 16 * 2 ** 20 };
const NEEDED_TO_BOOT = ['init', 'sh'];

export async function programBuilder(
  folder: string,
  image: string,
  assignment: Assignment,
  host: HostFacts,
): Promise<Builder> {
  const added = assignment.add.map(({ path }) => path).filter(isCSource);
  const own =
    assignment.programs ?? (await readdir(folder)).filter((name) => isCSource(name) && !name.startsWith('.')).sort();
  // The staff's come first, so that they decide the target.
  const sources = [
    ...added,
    ...own.filter((source) => !assignment.add.some(({ path }) => packedName(path) === packedName(source))),
  ];
  for (const { path, bytes } of assignment.add) await overwrite(folder, path, bytes);
  const readable: string[] = [];
  for (const path of sources.slice(0, MAX_PROGRAMS).map((source) => join(folder, source)))
    if ((await sizeOfFile(path)) <= MAX_SOURCE_BYTES) readable.push(path);
  const target = getTarget(assignment.target ?? (await targetOfSources(readable)));

  const { compile, link, remedy } = findToolchain(target, host.toolchain);
  const name = host.toolchain === undefined ? 'clang' : basename(compile[0]);
  const version = await host.once(name, () =>
    versionFrom([...compile, name === 'clang' ? '-dumpversion' : '-dumpfullversion']),
  );
  if (!version) throw new HostError(`cannot run ${printable(compile[0])}`, remedy);
  // Behind its guard, a tool that is missing would look like an error of the student's.
  if (host.toolchain !== undefined && !(await locate(link[0])))
    throw new HostError(`cannot run ${printable(link[0])}`, remedy);

  async function build(): Promise<Built> {
    if (sources.length > MAX_PROGRAMS)
      throw new FailureError(`there are more than ${MAX_PROGRAMS} C files`, 'Hand in only those that were asked for.');
    const data = assignment.add
      .filter(({ path }) => !isCSource(path))
      .map(({ source, path, bytes }) => fileEntry(source, path, bytes));
    const given = new Map([...(await userlandEntries(target)), ...data].map((entry) => [entry.names[0], entry]));
    // Our tool of the same name must not pass in the place of one that did not build.
    for (const source of sources) given.delete(packedName(source));
    const { programs, ...rest } = await compileAll(sources, folder, target, compile[0], host.toolchain);
    const { fs } = await pack([...given.values(), ...programs], target).catch(async (error: unknown) => {
      if (!(error instanceof InputError)) throw error;
      await pack(given.values(), target);
      throw new FailureError(error.message, 'Hand in fewer or smaller programs.');
    });
    await writeAtomically(image, fs.disk.bytes);
    return rest.broken.some((program) => NEEDED_TO_BOOT.includes(program)) ? rest : { ...rest, image };
  }
  return { kernel: 'builtin', target, compiler: `${name} ${version}`, build };
}

async function compileAll(
  sources: string[],
  folder: string,
  target: Target,
  compiler: string,
  prefix?: string,
): Promise<Built & { programs: Entry[] }> {
  const built = { programs: [] as Entry[], broken: [] as string[], errors: [] as string[], notes: [] as string[] };
  // No path of this run may reach a report.
  const local = (text: string): string => text.replaceAll(`${folder}/`, '').replace(/\S*\/xv6-\w{6}\/(\d+\/)?/g, '');
  await Workshop.use(target, prefix, async (workshop) => {
    const places = { writable: [folder, workshop.folder], readable: [USERLAND_SOURCES], tools: [compiler] };
    // The linker reads only what the compiler made, and its threads need more address space the more cores there are.
    workshop.guards = { compile: await confine({ ...places, ...TOOL_LIMITS }), link: limit(TOOL_LIMITS) };
    for (const source of sources) {
      try {
        const path = join(folder, source);
        if (!(await sizeOfFile(path)))
          throw new FailureError(`${printable(source)} is missing or empty`, 'Hand it in under that name.');
        const { name, bytes, warnings } = await workshop.buildProgram(path);
        const entry = fileEntry(source, name, bytes);
        checkNames(entry);
        built.programs.push(fitEntry(entry, target, target.disk, bytes.length > maxFileBytes(target.disk)));
        if (warnings) built.notes.push(local(warnings));
      } catch (error) {
        if (!(error instanceof FailureError || error instanceof InputError)) throw error;
        built.broken.push(packedName(source));
        built.errors.push(local(`${error.message}\n${error.remedy}`));
      }
    }
  });
  return built;
}
