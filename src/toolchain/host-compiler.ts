// The compiler that builds programs for the host itself, such as a tree's mkfs.
import { spawn } from 'node:child_process';
import { locate } from '../host/locate.js';

export const NO_HOST_COMPILER = 'this host has no C compiler';
export const HOW_TO_INSTALL_HOST_COMPILER =
  'Install one: apt install gcc libc6-dev, dnf install gcc, pacman -S gcc, or on macOS xcode-select --install.';

/** The start of the script that takes the place of a tree's mkfs on a host with no compiler. */
export const MKFS_SCRIPT_HEADING =
  '#!/bin/sh\n# xv6 wrote this in place of mkfs, because the host had no C compiler. It works only under xv6 make.\n';

const PROBE_MILLISECONDS = 30_000;

/** A compiler may be installed without the C library's headers, and is then of no use. */
const hasHeaders = (program: string): Promise<boolean> =>
  new Promise((resolve) => {
    spawn(program, ['-E', '-include', 'stdio.h', '-x', 'c', '-'], { stdio: 'ignore', timeout: PROBE_MILLISECONDS })
      .on('error', () => resolve(false))
      .on('exit', (status) => resolve(status === 0));
  });

/** Returns the name of the host's C compiler. Makefiles call gcc, so that comes first. */
export async function findHostCompiler(): Promise<string | undefined> {
  for (const name of ['gcc', 'cc', 'clang']) if ((await locate(name)) && (await hasHeaders(name))) return name;
  return undefined;
}
