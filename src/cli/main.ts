import { InputError } from '../errors.js';
import { runToExit } from './exit.js';
import { Errors, run, settings } from '@oclif/core';

/** `xv6`. */
export const main = (root: string): Promise<void> =>
  runToExit(async () => {
    settings.enableAutoTranspile = false;
    await run(process.argv.slice(2), root).catch((error: unknown) => {
      if (!(error instanceof Errors.CLIError)) throw error;
      throw new InputError(
        error.message.replace(/\s*See more help with --help\s*$/, ''),
        'Add --help to see the usage.',
      );
    });
  });
