// Tells what a file is from its first bytes, whatever its name says.
import { markedEncoding } from '../../text.js';

export const HEAD_BYTES = 2 ** 16;
export const TAR_BLOCK = 512;

export type Compression = 'gzip' | 'xz' | 'bzip2' | 'zstd';
export type ArchiveFormat = Compression | 'zip' | 'tar';

/* eslint-disable no-control-regex -- Magic numbers hold control bytes. */
const MAGIC: [ArchiveFormat, RegExp][] = [
  ['zip', /^PK(\x03\x04|\x05\x06|\x07\x08)/],
  ['gzip', /^\x1f\x8b/],
  ['xz', /^\xfd7zXZ\0/],
  ['bzip2', /^BZh[1-9](1AY&SY|\x17rE8P)/],
  ['zstd', /^(\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)/],
];
const FOREIGN_ARCHIVES: [string, RegExp][] = [
  ['a 7z archive', /^7z\xbc\xaf\x27\x1c/],
  ['a RAR archive', /^Rar!\x1a\x07/],
  ['an archive of compress, lzip or LZ4', /^(\x1f\x9d|LZIP\x01|\x04\x22\x4d\x18)/],
];
const DOCUMENTS: [string, RegExp][] = [
  ['a PDF document', /^%PDF-/],
  ['a Word or other Office document', /^(\xd0\xcf\x11\xe0|PK\x03\x04.{26}(\[Content_Types\]\.xml|mimetypeapp))/s],
  ['an RTF document', /^\{\\rtf/],
  ['a picture', /^(\x89PNG|\xff\xd8\xff|GIF8[79]a)/],
  ['a web page, such as a text entry or a link', /^(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body|meta|div|p)\b/i],
  ['a patch', /^(diff -|From [0-9a-f]{40} |--- .*\n\+\+\+ )/],
  ['a Git bundle', /^# v\d git bundle/],
];
/* eslint-enable no-control-regex */

const lookUp = <T>(table: [T, RegExp][], head: Buffer): T | undefined =>
  table.find(([, magic]) => magic.test(head.toString('latin1', 0, TAR_BLOCK)))?.[0];

/** A tar starts with a file's name, which may look like any magic number, so its checksum is tried first. */
export const formatOf = (head: Buffer): ArchiveFormat | undefined => (isTar(head) ? 'tar' : lookUp(MAGIC, head));

function isTar(head: Buffer): boolean {
  const [start, end] = [148, 156];
  const recorded = /^ *([0-7]+)[ \0]*$/.exec(head.toString('latin1', start, end));
  const sum = head.subarray(0, TAR_BLOCK).reduce((total, byte, i) => total + (i >= start && i < end ? 32 : byte), 0);
  return head.length >= TAR_BLOCK && recorded !== null && parseInt(recorded[1], 8) === sum;
}

export const isForeignArchive = (head: Buffer): boolean => lookUp(FOREIGN_ARCHIVES, head) !== undefined;
export const isDocument = (head: Buffer): boolean => !isTar(head) && lookUp(DOCUMENTS, head) !== undefined;

export const textOf = (bytes: Buffer): string => new TextDecoder(markedEncoding(bytes)).decode(bytes);

/** Tells whether the file reads as a C program. A Markdown page that quotes one does not. */
export function looksLikeC(head: Buffer): boolean {
  const text = textOf(head);
  if (isDocument(head) || /\0|^```/m.test(text)) return false;
  return /^[ \t]*#[ \t]*include[ \t]*["<]/m.test(text) || /^((int|void)[ \t]+)?main[ \t]*\([^()]*\)\s*\{/m.test(text);
}

/** Completes the sentence "The file is …". */
export function describe(head: Buffer): string {
  if (head.length === 0) return 'empty';
  const known = lookUp([...FOREIGN_ARCHIVES, ...DOCUMENTS], head);
  if (known) return known;
  if (head.toString('latin1', 0, 4) === '\x7fELF') return 'a compiled program';
  return textOf(head).includes('\0') ? 'data of an unknown kind' : 'text that is not C';
}

export const ARCHIVE_ENDING = /(?<=.)\.(zip|(tar\.)?(gz|xz|bz2|zst)|tgz|txz|tbz2?|tzst|tar|7z|rar)$/i;

/** Tells whether a file's name is that of a source or a Makefile. */
export const isSourceName = (path: string): boolean => /\.[chs]$|(^|\/)(gnu)?makefile$/i.test(path);
