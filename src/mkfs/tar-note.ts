// Facts about an image's file that a tar header cannot hold go in a pax comment, which other programs ignore.
import type { ByteString } from '../bytes.js';
import { InodeType } from '../fs/format.js';
import { directoryPath, filePath } from '../fs/pack/entry.js';

export interface TarNote {
  /** The path, if its name is not UTF-8 or must keep a leading "_". */
  readonly names?: readonly ByteString[];
  /** The path of a link's target, under the same conditions as `names`. */
  readonly to?: readonly ByteString[];
  /** An inode type that a course has added. */
  readonly type?: number;
}

const MARK = 'xv6 ';

/** Returns the path in the image of a member that has no note. */
export function usualNames(path: string, isDirectory: boolean): ByteString[] {
  const names = path.split('/').filter((name) => name !== '' && name !== '.');
  return isDirectory ? directoryPath(names) : filePath(names);
}

export function writeNote(note: TarNote): { comment: string } | undefined {
  const json = JSON.stringify(note);
  return json === '{}' ? undefined : { comment: MARK + json };
}

export function readNote(pax: unknown): TarNote {
  const comment = (pax as { comment?: string } | null | undefined)?.comment;
  if (!comment?.startsWith(`${MARK}{`)) return {};
  const note = JSON.parse(comment.slice(MARK.length)) as Record<keyof TarNote, unknown>;
  const isPath = (names: unknown): boolean =>
    names === undefined ||
    (Array.isArray(names) && names.every((name) => typeof name === 'string' && !/[\u0100-\uffff]/.test(name)));
  const { type } = note;
  const isType =
    type === undefined || (typeof type === 'number' && type === (type << 16) >> 16 && type >>> 0 > InodeType.device);
  if (!isPath(note.names) || !isPath(note.to) || !isType) throw new Error('a member has an invalid xv6 comment');
  return note as TarNote;
}
