import { guestText } from '../bytes.js';
import { NAME_BYTES } from '../fs/format.js';
import { CONSOLE_MAJOR } from '../kernel/open-file.js';
import { targetOfPrograms } from '../mkfs/host-entries.js';
import { getTarget } from '../targets/index.js';
import { BuiltInOperation } from './built-in.js';
import { defaultImage } from './default-image.js';
import { chunksOf, LineSource } from './line-source.js';
import { driveLive } from './live.js';
import type { GuestOptions, GuestResult } from './operation.js';
import { driveProgram } from './scripted.js';

export interface RunOptions extends GuestOptions {
  /** A C source, an ELF file or a #! script. */
  file: string;
  /** Those after argv[0], which is the program's name. */
  args?: readonly string[];
}

/** Runs one program on the built-in kernel, beside our userland. `input` reaches its descriptor 0 byte for byte. */
export async function run(options: RunOptions): Promise<GuestResult> {
  const { file, args = [], input = '', interactive } = options;
  const target = getTarget(options.target ?? (await targetOfPrograms([file])));
  const operation = new BuiltInOperation(await defaultImage(target), target, options);

  const program = await operation.loadFile(file);
  // No one types this name, so one that is too long can be cut. The kernel cuts paths in the same way.
  const [name] = program.names;
  const console = name === 'console' ? 'console.dev' : 'console';
  operation.additions.add({ ...program, names: [name.slice(0, NAME_BYTES)] });
  operation.additions.add({
    kind: 'device',
    source: 'the console',
    names: [console],
    major: CONSOLE_MAJOR,
    minor: 1,
  });

  return operation.run(
    (session) =>
      interactive
        ? driveLive(session, chunksOf(input), 'lines')
        : driveProgram(session, new LineSource(chunksOf(input))),
    { console, path: `/${name}`, argv: [name, ...args.map(guestText)] },
  );
}
