// Running a compiler or a Makefile on files that are not trusted: with limits, and under bubblewrap if that works.
import { access, constants, realpath } from 'node:fs/promises';
import { delimiter, dirname, join } from 'node:path';
import { outputOf } from './gnu.js';
import type { Command } from './toolchain.js';

/** No home folder is among them, so a Makefile cannot read the staff's tests or another submission. */
const SYSTEM_PATHS = '/usr /bin /sbin /lib /lib32 /lib64 /etc/alternatives /etc/ld.so.cache /nix/store'.split(' ');

const MAX_PROCESS_BYTES = 2 * 2 ** 30;

const isolated = (readable: readonly string[]): Command => [
  'bwrap',
  ...['--unshare-all', '--die-with-parent', '--cap-drop', 'ALL', '--dev', '/dev', '--proc', '/proc'],
  ...[...SYSTEM_PATHS, ...readable].flatMap((path) => ['--ro-bind-try', path, path]),
];

let works: Promise<boolean> | undefined;

/** It may be installed and still be refused its namespaces, as in many containers. */
export const hasSandbox = (): Promise<boolean> =>
  (works ??= outputOf([...isolated([]), 'true']).then((output) => output !== undefined));

/** Where a program is on the PATH. */
export async function locate(program: string): Promise<string | undefined> {
  const folders = program.includes('/') ? [''] : (process.env.PATH ?? '').split(delimiter);
  for (const path of folders.map((folder) => join(folder, program))) {
    const isRunnable = await access(path, constants.X_OK).then(
      () => true,
      () => false,
    );
    if (isRunnable) return path;
  }
  return undefined;
}

/** For each process. A host that lacks a limit goes without it. */
export interface Limits {
  readonly fileBytes: number;
  readonly cpuSeconds?: number;
  readonly memoryBytes?: number;
}

export interface Confinement extends Omit<Limits, 'memoryBytes'> {
  readonly writable: readonly string[];
  readonly readable?: readonly string[];
  /** Programs that it runs, which may be installed outside the system's folders. */
  readonly tools: readonly string[];
}

/** What goes before a command to limit it. A command that a limit kills ends with a status, as any failure does. */
export function limit({ fileBytes, cpuSeconds, memoryBytes }: Limits): string[] {
  const flags = [
    '-c 0',
    `-f ${fileBytes / 512}`,
    cpuSeconds && `-t ${cpuSeconds}`,
    memoryBytes && `-v ${memoryBytes / 1024}`,
  ];
  const settings = flags.filter(Boolean).map((flag) => `ulimit ${flag} 2>/dev/null; `);
  return process.platform === 'win32' ? [] : ['/bin/sh', '-c', `${settings.join('')}"$@"; exit $?`, 'sh'];
}

/** What goes before a command to limit it, and to have it see no network and no other files where that can be done. */
export const confine = async (confinement: Confinement): Promise<string[]> => [
  ...limit({ ...confinement, memoryBytes: MAX_PROCESS_BYTES }),
  ...((await hasSandbox()) ? await sandbox(confinement) : []),
];

async function sandbox({ writable, tools, readable: given }: Confinement): Promise<Command> {
  const readable = new Set(given);
  for (const tool of tools) {
    const path = await locate(tool);
    if (!path) continue;
    // A compiler finds its parts from where it really is.
    const installation = dirname(dirname(await realpath(path)));
    readable.add(dirname(path));
    if (installation !== '/') for (const part of await partsOf(installation, tool)) readable.add(part);
  }
  const isSystem = (path: string): boolean => SYSTEM_PATHS.some((system) => `${path}/`.startsWith(`${system}/`));
  return [
    ...isolated([...readable].filter((path) => !isSystem(path))),
    ...writable.flatMap((path) => ['--bind', path, path]),
    ...['--remount-ro', '/dev', '--remount-ro', '/', '--'],
  ];
}

/** Not all of it: it may be a home folder. */
async function partsOf(installation: string, tool: string): Promise<string[]> {
  const machine = tool.endsWith('gcc') ? await outputOf([tool, '-dumpmachine']) : undefined;
  const parts = ['bin', 'lib', 'lib64', 'libexec', 'include', 'sysroot', ...(machine ? [machine] : [])];
  return parts.map((part) => join(installation, part));
}
