// Chooses the driver for a run: a live one for a person, and otherwise a scripted one.
import { InputError } from '../errors.js';
import { endsTypedLine } from './keys.js';
import { asTyped, chunksOf, LineSource } from './line-source.js';
import { driveLive } from './live.js';
import type { SessionOptions, ShellOptions } from './options.js';
import { driveProgram, driveShell } from './scripted.js';
import type { Driver } from './session.js';

/** Returns the driver of a guest that boots to a shell. */
export function shellDriver({ commands = [], input = '', interactive, inputForPrograms, steps }: ShellOptions): Driver {
  if (interactive && commands.length > 0)
    throw new InputError('an interactive boot takes no commands', 'Choose one or the other.');
  if (steps && (interactive || input !== ''))
    throw new InputError('a boot with steps takes no other input', 'Type the input in a step.');
  if (steps) return async (session) => (await import('./stepped.js')).driveSteps(session, commands, steps);
  return (session) =>
    interactive
      ? driveLive(session, chunksOf(input), 'keys')
      : driveShell(session, commands, new LineSource(asTyped(chunksOf(input)), endsTypedLine), inputForPrograms);
}

/** Returns the driver of a guest that runs one program, with no shell. */
export function programDriver({ input = '', interactive }: SessionOptions): Driver {
  return (session) =>
    interactive ? driveLive(session, chunksOf(input), 'lines') : driveProgram(session, new LineSource(chunksOf(input)));
}
