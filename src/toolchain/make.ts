// One run of a tree's own Makefile. Our changes are in a second makefile, which is read after it.
import { mkdir, realpath, writeFile } from 'node:fs/promises';
import { delimiter, join } from 'node:path';
import { execa } from 'execa';
import { HostError } from '../errors.js';
import { MAX_IMAGE_BYTES } from '../fs/format.js';
import { inScratch } from '../host/scratch.js';
import type { CourseTree } from './course-tree.js';
import type { Relaxation } from './relaxations.js';
import { confine } from './sandbox.js';

export interface MakeRequest {
  readonly tree: CourseTree;
  readonly prefix: string;
  readonly relaxations?: readonly Relaxation[];
  /** Paths in the tree to pack beside its UPROGS. */
  readonly extras?: readonly string[];
  readonly flags?: readonly string[];
  /** The Makefile is not trusted, and must end within this many seconds. */
  readonly confinedFor?: number;
  readonly signal?: AbortSignal;
}

export interface MakeResult {
  readonly succeeded: boolean;
  readonly timedOut: boolean;
  /** The start of what it printed. */
  readonly log: string;
  /** Its UPROGS. */
  readonly programs: string[];
}

const MAX_LOG_CHARACTERS = 2 ** 18;
/** A newer ld says this of every program of xv6, which would bury an error. */
const LINKER_REMARKS = /^\S*ld: (warning: .*(RWX permissions|executable stack)|NOTE: This behaviour .*)\n/gm;
const PROGRAMS_MARK = 'xv6-programs:';

export const runMake = (request: MakeRequest): Promise<MakeResult> => inScratch((scratch) => runWith(scratch, request));

async function runWith(scratch: string, request: MakeRequest): Promise<MakeResult> {
  const { tree, prefix, flags = [], confinedFor, signal } = request;
  const cwd = await realpath(tree.folder);
  const isConfined = confinedFor !== undefined;
  await writeOverrides(request, scratch);

  const tools = ['make', 'perl', 'gcc', `${prefix}gcc`];
  const [program, ...args] = [
    ...(isConfined ? await confine({ writable: [cwd, scratch], tools, fileBytes: MAX_IMAGE_BYTES }) : []),
    ...['make', '--silent', '--no-print-directory', ...flags, '-f', tree.makefile, '-f', join(scratch, 'xv6.mk')],
    // Some Makefiles ask QEMU for its version, whatever the goal.
    ...[`TOOLPREFIX=${prefix}`, 'QEMU=true', ...tree.goals],
  ];
  signal?.throwIfAborted();
  const child = execa(program, args, {
    cwd,
    env: {
      PATH: [join(scratch, 'bin'), process.env.PATH].join(delimiter),
      PWD: cwd,
      LC_ALL: 'C',
      ...(isConfined && { TMPDIR: scratch }),
    },
    extendEnv: !isConfined,
    // In a group of its own, so that all that it starts can be stopped.
    detached: isConfined,
    stdin: 'ignore',
    all: true,
    buffer: false,
    reject: false,
  });
  let [log, timedOut] = ['', false];
  child.all.setEncoding('utf8').on('data', (text: string) => (log += text.slice(0, MAX_LOG_CHARACTERS - log.length)));
  const stop = (): void => {
    try {
      if (child.pid) process.kill(isConfined ? -child.pid : child.pid, isConfined ? 'SIGKILL' : 'SIGTERM');
    } catch {
      // It has ended already.
    }
  };
  // A process that has left the group may hold the pipes open.
  const abandon = (): void => {
    stop();
    for (const stream of [child.stdout, child.stderr]) stream.destroy();
  };
  const expire = (): void => {
    timedOut = child.exitCode === null;
    abandon();
  };
  const timer = isConfined ? setTimeout(expire, confinedFor * 1000) : undefined;
  if (isConfined) child.once('exit', stop);
  signal?.addEventListener('abort', abandon);
  const { exitCode, code } = await child;
  clearTimeout(timer);
  signal?.removeEventListener('abort', abandon);
  signal?.throwIfAborted();
  if (child.pid === undefined) throw new HostError(`cannot run ${program}: ${code}`, 'Check that it is installed.');

  const listed = new RegExp(`^${PROGRAMS_MARK}(.*)\n`, 'm');
  return {
    succeeded: exitCode === 0,
    timedOut,
    log: log
      .replace(listed, '')
      .replace(LINKER_REMARKS, '')
      .replaceAll(`${scratch}/`, '')
      .replaceAll(`${cwd}/`, '')
      .trimEnd(),
    programs: listed.exec(log)?.[1].match(/\S+/g) ?? [],
  };
}

async function writeOverrides(request: MakeRequest, scratch: string): Promise<void> {
  const { relaxations = [], extras = [], confinedFor } = request;
  const all = (kind: 'compilerFlags' | 'hostFlags' | 'programLinkFlags'): string =>
    relaxations.flatMap((each) => each[kind] ?? []).join(' ');
  // The folder's name would otherwise be in every program, and so change the disk and the run.
  const hideFolder = confinedFor === undefined ? '' : `"-fdebug-prefix-map=$(CURDIR)=."`;
  const lines = [
    // A disk that mkfs gave up on must not count as built. Nor must a file whose script could not start, which make
    // keeps unless it is a shell that fails to start it.
    '.DELETE_ON_ERROR:',
    '.SHELLFLAGS += --',
    `override CC := $(CC) ${all('compilerFlags')} ${hideFolder}`,
    `override UPROGS := $(filter-out ${extras.join(' ')},$(UPROGS)) ${extras.join(' ')}`,
    `fs.img: ${extras.join(' ')}`,
    ...(all('programLinkFlags') ? [`$(UPROGS): LDFLAGS += ${all('programLinkFlags')}`] : []),
    `$(info ${PROGRAMS_MARK} $(UPROGS))`,
  ];
  await writeFile(join(scratch, 'xv6.mk'), `${lines.join('\n')}\n`);
  if (!all('hostFlags')) return;
  // Makefiles spell out the command for mkfs, so only a stand-in for gcc can add to it.
  await mkdir(join(scratch, 'bin'));
  const standIn = `case "$*" in *mkfs.c*) set -- "$@" ${all('hostFlags')};; esac\nPATH=\${PATH#*:} exec gcc "$@"`;
  await writeFile(join(scratch, 'bin', 'gcc'), `#!/bin/sh\n${standIn}\n`, { mode: 0o755 });
}
