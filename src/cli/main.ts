import { fileURLToPath } from 'node:url';
import { runToExit } from './exit.js';
import { withinMemoryLimit } from './relaunch.js';
import { Config, Errors, run, settings } from '@oclif/core';

const RUNS_GUESTS = ['boot', 'run', 'test', 'grade'];

/** The entry point of `xv6`. */
export const main = (root: string): Promise<void> =>
  runToExit(() => {
    const argv = process.argv.slice(2);
    return RUNS_GUESTS.includes(argv[0]) ? withinMemoryLimit(() => runCommand(argv, root)) : runCommand(argv, root);
  });

async function runCommand(argv: string[], root: string): Promise<void> {
  settings.enableAutoTranspile = false;
  // We have no plugins, and oclif would look for them in a home folder that may not be readable.
  const options = { root: fileURLToPath(root), userPlugins: false };
  try {
    await run(argv, options);
  } catch (error) {
    if (!(error instanceof Errors.CLIError)) throw error;
    const { usageError } = await import('./usage.js');
    throw usageError(error, argv, await Config.load(options));
  }
}
