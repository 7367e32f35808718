import { sep } from 'node:path';

/** Tells whether `path` is `folder` or lies below it. Both must be absolute and normalised. */
export const isWithin = (path: string, folder: string): boolean =>
  path === folder || path.startsWith(folder.endsWith(sep) ? folder : `${folder}${sep}`);
