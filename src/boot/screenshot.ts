// Saves the screen as a PNG file.
import { dirname } from 'node:path';
import type { Screen } from '../emulator/devices/vga/screen.js';
import { InputError } from '../errors.js';
import { isFolder, writeAtomically } from '../host/files.js';
import { printable } from '../text.js';

/** Refuses a path before the run, so that the run is not wasted, and so that no disk image is replaced by mistake. */
export async function checkScreenshotPath(path: string): Promise<void> {
  const refuse = (problem: string, remedy: string): InputError =>
    new InputError(`--screenshot cannot be ${printable(path) || 'empty'}: ${problem}`, remedy);
  if (!/\.png$/i.test(path)) throw refuse('its name must end in .png', 'Give a name such as screen.png.');
  if (await isFolder(path)) throw refuse('that is a folder', 'Give the name of a file.');
  if (!(await isFolder(dirname(path)))) throw refuse('its folder does not exist', 'Make the folder first.');
}

export async function saveScreenshot(path: string, { width, height, pixels }: Screen): Promise<void> {
  const { encode } = await import('fast-png');
  await writeAtomically(path, encode({ width, height, data: pixels, channels: 4 }));
}
