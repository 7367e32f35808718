import { readFileSync } from 'node:fs';
import { namesIn } from '../../dist/fs/directory.js';
import { mount } from '../../dist/fs/mount.js';

export const open = (image: string) => mount(readFileSync(image), image).fs;

/** Every path in a file system, with a file's contents, or "/" for a directory. */
export function treeOf(fs: ReturnType<typeof open>, path = ''): Record<string, string> {
  const entries = namesIn(fs.find(`/${path}`)).flatMap((name) => {
    const inode = fs.find(path + name);
    if (!inode.isDirectory) return [[path + name, Buffer.from(inode.read()).toString('latin1')]];
    return [[path + name, '/'], ...Object.entries(treeOf(fs, `${path}${name}/`))];
  });
  return Object.fromEntries(entries);
}
