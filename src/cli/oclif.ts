// oclif is CommonJS. Importing it would have Node scan its source for exports first, at every start.
import { createRequire } from 'node:module';
import type * as Oclif from '@oclif/core';

export const { Args, Command, Errors, Flags, run, settings } = createRequire(import.meta.url)(
  '@oclif/core',
) as typeof Oclif;
