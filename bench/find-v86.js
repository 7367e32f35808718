import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';

/** v86's package has no BIOS, so it gets the one that came with QEMU. */
const BIOS_FOLDERS = ['/usr/share/seabios', '/usr/share/qemu', '/usr/local/share/qemu', '/opt/homebrew/share/qemu'];

/**
 * Returns the paths of v86's files, or undefined if there is no BIOS or the package is not in node_modules or
 * NODE_PATH.
 */
export function findV86() {
  const folder = BIOS_FOLDERS.find((each) => existsSync(join(each, 'bios.bin')));
  try {
    const library = createRequire(import.meta.url).resolve('v86');
    return (
      folder && {
        library: pathToFileURL(library).href,
        wasm: join(dirname(library), 'v86.wasm'),
        bios: join(folder, 'bios.bin'),
        vgaBios: join(folder, 'vgabios.bin'),
      }
    );
  } catch (error) {
    if (error.code !== 'MODULE_NOT_FOUND') throw error;
    return undefined;
  }
}
