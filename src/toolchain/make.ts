// Runs a tree's own Makefile once. Our changes are in a second makefile, which make reads after the tree's.
import { mkdir, realpath, writeFile } from 'node:fs/promises';
import { delimiter, join } from 'node:path';
import { execa } from 'execa';
import { MAX_IMAGE_BYTES } from '../fs/format.js';
import { spawnError } from '../host/resource-limits.js';
import { inScratch } from '../host/scratch.js';
import type { CourseTree } from './course-tree.js';
import type { Command } from './gnu.js';
import { MakeLog, Mark } from './make-log.js';
import type { Workaround } from './workarounds.js';
import { type Jail, MAX_PROCESS_BYTES } from './sandbox/jail.js';

export interface MakeRequest {
  readonly tree: CourseTree;
  readonly prefix: string;
  readonly workarounds?: readonly Workaround[];
  /** Paths in the tree to pack beside its UPROGS. */
  readonly extras?: readonly string[];
  /** Paths to pack in place of the tree's UPROGS and `extras`. */
  readonly programs?: readonly string[];
  /** Paths in the tree that make must take as they are, even if it has a rule for them. */
  readonly fixed?: readonly string[];
  readonly flags?: readonly string[];
  /**
   * The jail for a Makefile that is not trusted. The tree must be one of its folders, and the tools must be exposed.
   */
  readonly jail?: Jail;
  readonly timeoutSeconds?: number;
  readonly onCompile?: (path: string) => void;
  readonly signal?: AbortSignal;
}

export interface MakeResult {
  readonly succeeded: boolean;
  readonly timedOut: boolean;
  /** The start of make's output. */
  readonly log: string;
  /** The paths that the Makefile packs: its UPROGS and the extras. */
  readonly programs: string[];
  /** The programs and the kernel, as far as they are now up to date. The set is empty unless make ran in a jail. */
  readonly made: ReadonlySet<string>;
}

export const MAKE_LIMITS = { fileBytes: MAX_IMAGE_BYTES, memoryBytes: MAX_PROCESS_BYTES };
/** A phony goal of ours, which makes make print the name of each file that it was able to build. */
const REPORT_GOAL = 'xv6-report-made';

export async function runMake(request: MakeRequest): Promise<MakeResult> {
  const { jail } = request;
  if (jail) return runWith(await jail.addFolder('make', (folder) => writeOverrides(request, folder)), request);
  return inScratch(async (folder) => {
    await writeOverrides(request, folder);
    return runWith(folder, request);
  });
}

async function runWith(overrides: string, request: MakeRequest): Promise<MakeResult> {
  const { tree, prefix, programs, fixed = [], flags = [], jail, timeoutSeconds, signal } = request;
  const cwd = await realpath(tree.folder);
  const command: Command = [
    'make',
    ...['--silent', '--no-print-directory', ...flags, ...fixed.map((path) => `--old-file=${path}`)],
    ...['-f', tree.makefile, '-f', join(overrides, 'xv6.mk')],
    // Some Makefiles ask QEMU for its version, whatever the goal.
    ...[`TOOLPREFIX=${prefix}`, 'QEMU=true'],
    // Only the command line can change a variable before the Makefile's rules have read it.
    ...(programs ? [`UPROGS=${programs.join(' ')}`] : []),
    ...[...tree.goals, ...(jail ? [REPORT_GOAL] : [])],
  ];
  const launch = await jail?.launch(command, MAKE_LIMITS);
  const [program, ...args] = launch?.command ?? command;
  const env = launch?.options.env ?? process.env;
  signal?.throwIfAborted();
  const child = execa(program, args, {
    ...launch?.options,
    cwd,
    env: { ...env, PATH: [join(overrides, 'bin'), env.PATH].join(delimiter), PWD: cwd, LC_ALL: 'C' },
    // With a process group of its own, make can be killed together with everything that it starts.
    detached: jail !== undefined,
    stdin: 'ignore',
    all: true,
    buffer: false,
    reject: false,
  });
  const log = new MakeLog(request.onCompile);
  child.all.setEncoding('utf8').on('data', (text: string) => log.append(text));

  let stopping: Promise<void> | undefined;
  const stop = (): void => {
    try {
      if (child.pid) process.kill(jail ? -child.pid : child.pid, jail ? 'SIGKILL' : 'SIGTERM');
    } catch {
      // The process has already ended.
    }
    stopping ??= jail?.stopAll();
  };
  // A process that has left the group may hold the pipes open.
  const abandon = (): void => {
    stop();
    for (const stream of [child.stdout, child.stderr]) stream.destroy();
  };
  let timedOut = false;
  const expire = (): void => {
    timedOut = child.exitCode === null;
    abandon();
  };
  const timer = timeoutSeconds === undefined ? undefined : setTimeout(expire, timeoutSeconds * 1000);
  if (jail) child.once('exit', stop);
  signal?.addEventListener('abort', abandon);
  const { exitCode, code } = await child;
  await stopping;
  clearTimeout(timer);
  signal?.removeEventListener('abort', abandon);
  signal?.throwIfAborted();
  if (child.pid === undefined) throw spawnError(program, code, 'Check that it is installed.');

  const text = log
    .finish()
    .replace(new RegExp(`^make.*${REPORT_GOAL}.*\n?`, 'gm'), '')
    .replaceAll(`${overrides}/`, '')
    .replaceAll(`${cwd}/`, '')
    .trimEnd();
  return { succeeded: exitCode === 0, timedOut, log: text, programs: log.programs, made: log.made };
}

async function writeOverrides(request: MakeRequest, folder: string): Promise<void> {
  const { tree, workarounds = [], jail } = request;
  const all = (kind: 'compilerFlags' | 'hostFlags' | 'programLinkFlags'): string =>
    workarounds.flatMap((each) => each[kind] ?? []).join(' ');
  const extras = (request.programs ? [] : (request.extras ?? [])).join(' ');
  // The folder's name would otherwise be in every program, and so change the disk and the run.
  const hideFolder = jail ? `"-fdebug-prefix-map=$(CURDIR)=."` : '';
  const reportGoals = `$(addsuffix .${REPORT_GOAL},$(sort $(UPROGS) ${tree.goals[0]}))`;
  const lines = [
    // An image that mkfs gave up on must not count as built. Nor must the output of a script that could not start. make
    // deletes that only if a shell ran the recipe, and changing .SHELLFLAGS makes it always use one.
    '.DELETE_ON_ERROR:',
    '.SHELLFLAGS += --',
    `XV6_CC := $(CC) ${all('compilerFlags')} ${hideFolder}`,
    // make expands this as it starts each recipe that compiles, which is how we learn of its progress.
    `override CC = $(if $@,$(info ${Mark.compiling}$@))$(XV6_CC)`,
    `override UPROGS := $(filter-out ${extras},$(UPROGS)) ${extras}`,
    `fs.img: ${extras}`,
    ...(all('programLinkFlags') ? [`$(UPROGS): LDFLAGS += ${all('programLinkFlags')}`] : []),
    `$(info ${Mark.programs}$(UPROGS))`,
    `.PHONY: ${REPORT_GOAL} ${reportGoals}`,
    `${REPORT_GOAL}: ${reportGoals}`,
    `${reportGoals}: %.${REPORT_GOAL}: % ; $(info ${Mark.made}$<)`,
  ];
  await writeFile(join(folder, 'xv6.mk'), `${lines.join('\n')}\n`);
  if (!all('hostFlags')) return;
  // Makefiles hard-code the command that compiles mkfs, so only a wrapper around gcc can add flags to it.
  await mkdir(join(folder, 'bin'));
  const wrapper = `case "$*" in *mkfs.c*) set -- "$@" ${all('hostFlags')};; esac\nPATH=\${PATH#*:} exec gcc "$@"`;
  await writeFile(join(folder, 'bin', 'gcc'), `#!/bin/sh\n${wrapper}\n`, { mode: 0o755 });
}
