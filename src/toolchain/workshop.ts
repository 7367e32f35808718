import { mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { execa } from 'execa';
import { FailureError, HostError, InputError } from '../errors.js';
import { fileError, readInput } from '../host/files.js';
import { filesIn, shippedFiles, USERLAND_SOURCES } from '../host/userland.js';
import type { Target } from '../targets/index.js';
import { markedEncoding, printable } from '../text.js';
import { targetHeaders } from './headers.js';
import { isCSource, MAX_SOURCE_BYTES, programName } from './sources.js';
import { findToolchain, type Toolchain } from './toolchain.js';

const TOOL_SECONDS = 120;
/** A guard adds the number of the signal that killed its tool to this. */
const KILLED_ABOVE = 128;

// prettier-ignore
const COMPILER_FLAGS = [
  '-std=gnu11', '-O2', '-Wall', '-ffreestanding', '-nostdinc', '-fcommon', '-fno-pic', '-fno-pie', '-fno-stack-protector',
  '-fno-strict-aliasing', '-fno-omit-frame-pointer', '-fno-asynchronous-unwind-tables', '-fno-ident',
  // Padding would count as guest time.
  '-falign-loops=1',
  // Address 0 is mapped, and holds code.
  '-fno-delete-null-pointer-checks',
  // The GCC that stock programs were written for only warns of these.
  '-Wno-error=implicit-function-declaration', '-Wno-error=implicit-int', '-Wno-error=int-conversion',
  '-Wno-error=incompatible-pointer-types', '-Wno-error=return-type',
];

export interface CompiledProgram {
  readonly source: string;
  readonly name: string;
  readonly bytes: Uint8Array;
  /** What the compiler and the linker printed. */
  readonly warnings: string;
}

type Tool = 'compile' | 'link';

/** A toolchain and a scratch folder, set up for one target. */
export class Workshop {
  /** What goes before each tool's command, to confine it. */
  guards: Record<Tool, readonly string[]> = { compile: [], link: [] };
  private libcObjects?: Promise<string[]>;
  private scratchFolders = 0;

  private constructor(
    private readonly target: Target,
    private readonly toolchain: Toolchain,
    private readonly isBundled: boolean,
    readonly folder: string,
  ) {}

  static async use<T>(
    target: Target,
    prefix: string | undefined,
    work: (workshop: Workshop) => Promise<T>,
  ): Promise<T> {
    const toolchain = findToolchain(
      target,
      prefix && /[\\/]/.test(prefix) ? resolve(`${prefix}x`).slice(0, -1) : prefix,
    );
    const folder = await mkdtemp(join(tmpdir(), 'xv6-')).catch((error: unknown) => {
      throw fileError('make a folder in', tmpdir(), error);
    });
    try {
      for (const [name, text] of Object.entries(targetHeaders(target))) {
        await mkdir(dirname(join(folder, name)), { recursive: true });
        await writeFile(join(folder, name), text);
      }
      return await work(new Workshop(target, toolchain, prefix === undefined, folder));
    } finally {
      await rm(folder, { recursive: true, force: true });
    }
  }

  /** Compiles our libc, and returns the paths of its objects. They last as long as the workshop. */
  async compileLibc(): Promise<string[]> {
    const objects: string[] = [];
    for (const source of (await filesIn(join(USERLAND_SOURCES, 'lib'))).filter(isCSource)) {
      objects.push((await this.compile(source, ['-g0', '-ffunction-sections', '-fdata-sections'])).object);
    }
    return objects;
  }

  async buildProgram(source: string): Promise<CompiledProgram> {
    const { object, warnings } = await this.compile(source, []);
    this.libcObjects ??= this.isBundled ? shippedFiles(this.target, 'lib') : this.compileLibc();
    const folder = dirname(object);
    const flags = ['-m', this.target.architecture.linkerEmulation, '-N', '-X', '--gc-sections', '-z', 'noexecstack'];
    const script = this.target.memory.hasPermissions ? 'two-segments.ld' : 'one-segment.ld';
    const inputs = ['-T', join(USERLAND_SOURCES, script), basename(object), ...(await this.libcObjects)];
    const linker = await this.run('link', [...flags, ...inputs, '-o', 'program'], folder, `${source} does not link`);
    // GNU ld remarks on every segment that is both writable and executable, which is how xv6 wants it.
    const remarks = linker.split('\n').filter((line) => !line.includes('RWX permissions'));
    const bytes = await readFile(join(folder, 'program'));
    return { source, name: programName(source), bytes, warnings: [warnings, ...remarks].filter(Boolean).join('\n') };
  }

  /** Runs in the source's folder and hides every other path, so that the object is the same wherever it is made. */
  private async compile(source: string, extraFlags: string[]): Promise<{ object: string; warnings: string }> {
    if (!isCSource(source))
      throw new InputError(`${printable(source)} is not a C source`, 'Name files that end in .c.');
    const text = await readInput(source, MAX_SOURCE_BYTES);
    const scratch = join(this.folder, String(this.scratchFolders++));
    await mkdir(scratch);
    const name = basename(source);
    const home = dirname(resolve(source));

    const encoding = markedEncoding(text);
    const needsDecoding = encoding !== undefined && encoding !== 'utf-8';
    if (needsDecoding) await writeFile(join(scratch, name), new TextDecoder(encoding).decode(text));
    const cwd = needsDecoding ? scratch : home;

    const object = join(scratch, `${programName(source).slice(1).replace(/^[-@]/, '_')}.o`);
    const args = [
      ...this.target.architecture.compilerFlags,
      ...COMPILER_FLAGS,
      ...extraFlags,
      ...(needsDecoding ? ['-iquote', home] : []),
      ...['-I', this.folder, '-I', join(USERLAND_SOURCES, 'include')],
      ...[USERLAND_SOURCES, this.folder].map((path) => `-fdebug-prefix-map=${path}=xv6`),
      this.isBundled ? '-fdebug-compilation-dir=.' : `-fdebug-prefix-map=${cwd}=.`,
      ...['-x', 'c', '-c', /^[-@]/.test(name) ? `./${name}` : name, '-o', object],
    ];
    return { object, warnings: await this.run('compile', args, cwd, `${source} does not compile`) };
  }

  private async run(tool: Tool, args: string[], cwd: string, failure: string): Promise<string> {
    const [program, ...first] = [...this.guards[tool], ...this.toolchain[tool]];
    const result = await execa(program, [...first, ...args], {
      cwd,
      env: { PWD: cwd },
      stdin: 'ignore',
      all: true,
      reject: false,
      timeout: TOOL_SECONDS * 1000,
    });
    if (!result.failed) return result.all;
    if (result.timedOut)
      throw new FailureError(
        `${printable(failure)} within ${TOOL_SECONDS} seconds`,
        'Look for a macro or an #include that never ends.',
      );
    if (result.exitCode === undefined) {
      throw new HostError(
        `cannot run ${program}: ${result.code === 'ENOENT' ? 'not found' : (result.code ?? result.signal)}`,
        this.toolchain.remedy,
      );
    }
    if (result.exitCode > KILLED_ABOVE) {
      throw new FailureError(
        `${printable(failure)} within the limits on time, memory and size`,
        'Look for a macro that never ends, or a huge array that has initial values.',
      );
    }
    throw new FailureError(`${printable(failure)}:\n${result.all}`, remedyFor(result.all, this.target));
  }
}

function remedyFor(diagnostics: string, { name, library }: Target): string {
  if (/\b(stdio|stdlib|string|unistd)\.h'?:? (file not found|No such file)/.test(diagnostics)) {
    return library.hasFprintf
      ? 'xv6 has no standard C library. Include "kernel/types.h" and "user/user.h".'
      : 'xv6 has no standard C library. Include "types.h" and "user.h"; printf takes a descriptor first, as in printf(1, "hi\\n").';
  }
  if (
    !library.hasHeaderFolders &&
    /\b(user\/user|kernel\/types)\.h'?:? (file not found|No such file)/.test(diagnostics)
  )
    return `That header is not one of ${name}. Build the program with --target riscv.`;
  // Where the CPU has no floating point, the compiler calls helpers such as __adddf3 and __floatsisf.
  if (/undefined (symbol:|reference to) .?__[a-z]+[sdt]f[a-z]*\d?\b/.test(diagnostics))
    return `xv6 on ${name} has no floating point. Use integers in place of float and double.`;
  return 'Fix the first error, and build again.';
}
