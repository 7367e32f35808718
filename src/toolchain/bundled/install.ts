// Fills a folder with programs that have the names of the GNU tools, for make's PATH.
import { mkdir, readFile, symlink, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { fileError } from '../../host/file-errors.js';
import { filesIn, USERLAND_SOURCES } from '../../host/userland.js';
import type { Target } from '../../targets/index.js';
import { usualPrefixes } from '../gnu.js';
import { defaultLinkerScript, responseFiles } from './flags.js';

/** The programs that the stand-ins run. */
export interface Programs {
  /** The cross tools need it, but our mkfs does not. */
  readonly zig?: string;
  readonly node: string;
  readonly toolsScript: string;
  readonly mkfsScript: string;
  readonly hostCompiler?: string;
}

export interface StandIns {
  readonly target: Target;
  /** The real path of the tree. No file that is built records it. */
  readonly tree: string;
  readonly programs: Programs;
  /** Whether the cross tools get stand-ins too, and not only the host's compiler. */
  readonly isBundled: boolean;
}

const PACKAGE = dirname(USERLAND_SOURCES);
export const TOOLS_SCRIPT = join(PACKAGE, 'dist/bundle/tools.cjs');
export const MKFS_SCRIPT = join(PACKAGE, 'dist/bundle/mkfs.cjs');

const CROSS_TOOLS = 'gcc cpp as gas ld ar ranlib objdump objcopy addr2line nm size strip'.split(' ');
const HOST_TOOLS = ['gcc', 'cc', 'xv6-mkfs'];
const BASE_HEADERS = ['stdarg.h', 'stdbool.h', 'stddef.h', 'stdint.h'];
const EMPTY_ARCHIVE = '!<arch>\n';

/** Writes the stand-ins into an empty folder. Its subfolder `bin` belongs on the PATH. */
export const installStandIns = (folder: string, standIns: StandIns): Promise<void> =>
  install(folder, standIns).catch((error: unknown) => Promise.reject(fileError('write', folder, error)));

async function install(folder: string, { target, tree, programs, isBundled }: StandIns): Promise<void> {
  const { architecture } = target;
  // The host's own tools have no prefix, and they can be a toolchain only for x86.
  const prefixes = isBundled ? usualPrefixes(architecture) : [];
  const variables = {
    XV6_TOOLS: folder,
    XV6_ZIG: programs.zig,
    XV6_TREE: tree,
    XV6_TARGET: target.name,
    emulation: architecture.linkerEmulation,
    node: programs.node,
    tools_script: programs.toolsScript,
    mkfs_script: programs.mkfsScript,
    host_cc: programs.hostCompiler,
    plain_is_cross: prefixes.includes('') ? 'yes' : '',
  };
  const script = [
    '#!/bin/sh',
    ...Object.entries(variables).map(([name, value = '']) => `${name}='${value.replaceAll("'", `'\\''`)}'`),
    'export XV6_TOOLS XV6_ZIG XV6_TREE XV6_TARGET',
    await readFile(join(PACKAGE, 'bin/stand-in.sh'), 'utf8'),
  ];
  await writeFile(join(folder, 'stand-in.sh'), script.join('\n'), { mode: 0o755 });

  const copy = async (subfolder: string, sources: string[]): Promise<void> => {
    await mkdir(join(folder, subfolder), { recursive: true });
    for (const source of sources) await writeFile(join(folder, subfolder, basename(source)), await readFile(source));
  };
  const inUserland = (...paths: string[]): string[] => paths.map((path) => join(USERLAND_SOURCES, path));
  await copy('.', inUserland('compiler/runtime.c', 'compiler/libc.h', 'lib/divide.c'));
  await copy('include', await filesIn(join(USERLAND_SOURCES, 'compiler/include')));
  await copy('base', inUserland(...BASE_HEADERS.map((name) => `include/${name}`)));
  const files = {
    ...responseFiles(architecture, folder, tree),
    'paged.ld': defaultLinkerScript(architecture, true),
    'packed.ld': defaultLinkerScript(architecture, false),
    // The linker's stand-in supplies libgcc's routines by itself.
    'libgcc.a': EMPTY_ARCHIVE,
  };
  for (const [name, text] of Object.entries(files)) await writeFile(join(folder, name), text);

  await mkdir(join(folder, 'bin'));
  const names = new Set([...HOST_TOOLS, ...prefixes.flatMap((prefix) => CROSS_TOOLS.map((tool) => prefix + tool))]);
  await Promise.all([...names].map((name) => symlink('../stand-in.sh', join(folder, 'bin', name))));
}
