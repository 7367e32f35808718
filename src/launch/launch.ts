// Starts the command line from its bundle, with the bytecode that the build saved. Loading it module by module, and
// compiling each function when it first runs, would take longer than most commands do.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Script } from 'node:vm';
import type * as Programs from './programs.js';

export const BUNDLE = new URL('../bundle/xv6.js', import.meta.url);
export const BYTECODE = new URL('../bundle/xv6.bytecode', import.meta.url);

/** V8 ignores bytecode that is empty, or from another version of Node. */
export const script = new Script(readFileSync(BUNDLE, 'latin1'), {
  filename: fileURLToPath(BUNDLE),
  cachedData: readFileSync(BYTECODE),
});

export const { xv6, xv6Qemu, commands }: typeof Programs = script.runInThisContext()(
  createRequire(BUNDLE),
  (specifier: string) => import(specifier),
  BUNDLE.href,
);
