import type { FileSystem } from '../file-system.js';
import { InodeType } from '../format.js';
import type { Entry } from './entry.js';

/** Makes an entry whose directory exists and whose name is free. Returns false if the disk ran out of room. */
export function store(fs: FileSystem, entry: Entry): boolean {
  const place = fs.placeOf(entry.names.join('/'));
  if (!place) return false;
  switch (entry.kind) {
    case 'file':
      return fs.create(place, entry.type ?? InodeType.file)?.write(0, entry.bytes) === entry.bytes.length;
    case 'directory':
      return fs.create(place, InodeType.directory) !== undefined;
    case 'device':
      return fs.create(place, InodeType.device, entry.major, entry.minor) !== undefined;
    case 'link': {
      const original = fs.find(entry.to.join('/'));
      return original !== undefined && fs.link(place, original);
    }
  }
}
