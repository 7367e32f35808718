import { utf8 } from '../bytes.js';
import { writeAtomically } from '../host/files.js';
import { type Profile, profileTable, speedscopeFile } from '../introspect/profile.js';
import { counted, printable } from '../text.js';
import { say } from './output.js';

/** Prints a profile and writes its file. The table comes first, so that a failure to write does not lose the run. */
export async function reportProfile(profile: Profile, path: string, json: boolean): Promise<void> {
  if (!json) process.stderr.write(profileTable(profile));
  await writeAtomically(path, utf8(speedscopeFile(profile)));
  if (!json)
    say(
      `${counted(profile.instructions, 'instruction')}, in ${counted(profile.samples, 'sample')}. Open ${printable(path)} in speedscope.`,
    );
}
