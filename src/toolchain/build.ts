import { readFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { InputError } from '../errors.js';
import { makeFolder, writeAtomically } from '../host/files.js';
import { filesIn, USERLAND_SOURCES } from '../host/userland.js';
import { getTarget, type TargetName } from '../targets/index.js';
import { markedEncoding, printable } from '../text.js';
import { isCSource, programName, targetOfSources } from './sources.js';
import { type CompiledProgram, BuildContext } from './build-context.js';

/** A piece of long work. The command line shows each one as it runs. */
export interface Step {
  readonly title: string;
  run(): Promise<void>;
}

export interface BuildOptions {
  /** C files, each a program of its own. Default: our userland. */
  sources?: readonly string[];
  /** The version of xv6. Default: riscv if a source includes "user/user.h" or "kernel/types.h", or else x86. */
  target?: TargetName;
  /** The folder for the programs. Default: the current one. */
  out?: string;
  /** The prefix of a GNU toolchain, such as `i686-linux-gnu-`. Default: "bundled", for the bundled clang and lld. */
  toolchain?: string;
  /** Runs every step, at most `concurrency` at once. A step never rejects because a program has errors. */
  runSteps?: (steps: readonly Step[], concurrency: number) => Promise<void>;
}

export interface BuildReport {
  target: TargetName;
  programs: { source: string; path: string; bytes: number }[];
  warnings: string[];
}

/** Compiles and links each source against our libc. Nothing is written unless all of them build. */
export async function build(options: BuildOptions = {}): Promise<BuildReport> {
  const { out = '.', runSteps = runQuietly } = options;
  const target = getTarget(options.target ?? (await targetOfSources(options.sources ?? [])));
  const sources = options.sources?.length
    ? options.sources
    : (await filesIn(join(USERLAND_SOURCES, 'bin'))).filter(isCSource);
  refuseClashes(sources);

  const programs: CompiledProgram[] = [];
  const errors: unknown[] = [];
  await BuildContext.use(target, options.toolchain, (context) => {
    const steps = sources.map((source, i) => ({
      title: `Compile ${printable(basename(source))}`,
      run: () =>
        context.buildProgram(source).then(
          (program) => void (programs[i] = program),
          (error: unknown) => void (errors[i] = error),
        ),
    }));
    return runSteps(steps, availableParallelism());
  });
  if (errors.length > 0) throw errors.find(Boolean);

  await makeFolder(out);
  const report: BuildReport = { target: target.name, programs: [], warnings: [] };
  for (const { source, name, bytes, warnings } of programs) {
    const path = join(out, name);
    await writeAtomically(path, bytes, { mode: 0o777 });
    report.programs.push({ source, path, bytes: bytes.length });
    report.warnings.push(...[warnings, await missingFromMakefile(source)].filter(Boolean));
  }
  return report;
}

async function runQuietly(steps: readonly Step[], concurrency: number): Promise<void> {
  const queue = steps.values();
  const worker = async (): Promise<void> => {
    for (const step of queue) await step.run();
  };
  await Promise.all(Array.from({ length: concurrency }, worker));
}

function refuseClashes(sources: readonly string[]): void {
  const seen = new Map<string, string>();
  for (const source of sources) {
    const name = programName(source);
    const earlier = seen.get(name);
    if (earlier !== undefined) {
      throw new InputError(
        printable(`${earlier} and ${source} would both be built as ${name}`),
        'Rename one, or build them into different folders.',
      );
    }
    seen.set(name, source);
  }
}

/**
 * Returns a warning if a Makefile beside the source leaves it out of UPROGS, and so out of fs.img. Otherwise returns
 * "".
 */
async function missingFromMakefile(source: string): Promise<string> {
  const folder = dirname(source);
  const makefile = join(folder, basename(resolve(folder)) === 'user' ? '..' : '', 'Makefile');
  const bytes = await readFile(makefile).catch(() => new Uint8Array());
  const lines = new TextDecoder(markedEncoding(bytes)).decode(bytes).replace(/\\\r?\n/g, ' ');
  const lists = [...lines.matchAll(/^\s*UPROGS\s*[:+?]?=([^#\n]*)/gm)].map((match) => match[1]);
  const name = programName(source);
  const listed = lists.join(' ').split(/[\s/]+/);
  if (lists.length === 0 || listed.includes(name) || listed.some((word) => word.startsWith('$(') && word.length > 4))
    return '';
  return printable(
    `${source} is not in UPROGS in ${makefile}, so make will leave it out of fs.img. Add ${name} there.`,
  );
}
