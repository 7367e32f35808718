import { access, constants, stat } from 'node:fs/promises';
import { delimiter, join } from 'node:path';

const DEFAULT_WINDOWS_EXTENSIONS = '.com;.exe;.bat;.cmd';

/** Finds a program as a shell would: on the PATH unless its name has a folder, and on Windows with its extension. */
export async function locate(program: string, platform = process.platform): Promise<string | undefined> {
  const isWindows = platform === 'win32';
  const hasFolder = (isWindows ? /[\\/]/ : /\//).test(program);
  const folders = hasFolder ? [''] : (process.env.PATH ?? '').split(delimiter);
  const extensions = isWindows ? (process.env.PATHEXT ?? DEFAULT_WINDOWS_EXTENSIONS).toLowerCase().split(';') : [];
  for (const folder of folders) {
    for (const extension of [...extensions, '']) {
      const path = join(folder, `${program}${extension}`);
      if (await isRunnable(path)) return path;
    }
  }
  return undefined;
}

const isRunnable = (path: string): Promise<boolean> =>
  access(path, constants.X_OK)
    .then(async () => (await stat(path)).isFile())
    .catch(() => false);
