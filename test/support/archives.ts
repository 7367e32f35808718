// Packs files into archives of each format. A set of files is an object whose keys are paths.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { folder } from './host.js';
import { tar } from './tar.js';

export { zip } from '../../bench/submissions.js';

export const tarOf = (files) => tar(Object.entries(files).map(([name, text]) => ({ name, text })));

export const under = (top, files) =>
  Object.fromEntries(Object.entries(files).map(([path, contents]) => [`${top}/${path}`, contents]));

export const padded = (bytes, padding = Buffer.alloc(10240 - (bytes.length % 10240))) =>
  Buffer.concat([bytes, Buffer.from(padding)]);

/** Runs one of the host's compressors as a filter. */
export const filtered = (program, input, ...flags) =>
  execFileSync(program, ['-c', ...flags], { input, maxBuffer: 2 ** 28 });

/** Runs a shell command in a folder with these files, and returns the file `../out` that it wrote. */
export function packedBy(command, files) {
  const at = folder(under('in', files));
  execFileSync('sh', ['-c', command], { cwd: at('in'), stdio: 'pipe' });
  return readFileSync(at('out'));
}

/** A zip by the host's program, which would add an ending to the name `out`. */
export const hostZip = (flags, files, before = 'true') =>
  packedBy(`${before} && zip -qr ${flags} ../out.zip . && mv ../out.zip ../out`, files);
