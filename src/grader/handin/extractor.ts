// Opens archives and compressed files of every format, within one budget of scratch space.
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { GZIP_MAGIC } from '../../host/gzip.js';
import { grouped } from '../../text.js';
import { decompress, type Sink } from './decompress.js';
import { inMebibytes, MAX_MEMBERS, MAX_NESTING } from './limits.js';
import { headOf, hostMember, type Member } from './member.js';
import {
  ARCHIVE_ENDING,
  type Compression,
  describe,
  formatOf,
  HEAD_BYTES,
  isDocument,
  isForeignArchive,
  looksLikeC,
} from './sniff.js';
import { tarMembers } from './tar.js';
import { overLimit, UnreadableError } from './unreadable.js';
import { findZip, hasTrailingBytes, zipMembers } from './zip.js';

/** These documents are zips inside. */
const OFFICE_ENDING = /\.(docx|xlsx|pptx|od[tsp]|pages)$/i;
const OFFICE_MEMBER = /^(\[Content_Types\]\.xml|Index\/Document\.iwa)$/;

export class Extractor {
  /** Notes on oddities of the archives that were tolerated. */
  readonly notes: string[] = [];
  private files = 0;
  private bytes = 0;

  constructor(
    private readonly scratch: string,
    private readonly maxBytes: number,
  ) {}

  /**
   * Lists the members of an archive, or returns undefined if `file` is none. A compressed file that is not a tar
   * has one member. Unless the file is `isSuspected` of being an archive, only its name and first bytes are tried.
   */
  async open(file: Member, isSuspected: boolean, depth = 0): Promise<Member[] | undefined> {
    const { path, size } = file;
    if (depth > MAX_NESTING) throw overLimit(`${path} is compressed more than ${MAX_NESTING} times`);
    const head = await headOf(file, HEAD_BYTES);
    if (isForeignArchive(head))
      throw new UnreadableError(`${path} is ${describe(head)}`, 'Hand in a zip or a tar.gz instead.');
    const format = formatOf(head);
    const isNamed = ARCHIVE_ENDING.test(path);
    if (isDocument(head) || (!format && !isSuspected && !isNamed)) return undefined;

    const onHost = file.hostPath ?? (await this.spool((sink) => copy(file, sink)));
    if (format === 'tar') return listed(path, tarMembers(onHost));
    if (format && format !== 'zip') return this.expand(file, onHost, 0, format, depth);

    const zip = await findZip(onHost, size);
    // In a zip that is cut short, the last end record may be that of another zip, which it stores.
    const isInner = format === 'zip' && zip !== undefined && zip.start > 0;
    if (zip && !isInner) {
      if (!format) this.notes.push(`the bytes before the start of ${path} are ignored.`);
      if (await hasTrailingBytes(onHost, size, zip)) this.notes.push(`the bytes after the end of ${path} are ignored.`);
      const members = await listed(path, zipMembers(onHost, zip));
      const isOffice = members.some((member) => OFFICE_MEMBER.test(member.path));
      if (isOffice && (isSuspected || !OFFICE_ENDING.test(path)))
        throw new UnreadableError(`${path} is a Word or other Office document`);
      return isOffice ? undefined : members;
    }
    if (format === 'zip') throw new Error('the end of the zip is missing');

    const start = head.indexOf(Buffer.from(GZIP_MAGIC));
    if (start > 0) {
      this.notes.push(`the bytes before the start of ${path} are ignored.`);
      return this.expand(file, onHost, start, 'gzip', depth);
    }
    if (isNamed && depth === 0 && !looksLikeC(head)) throw new UnreadableError(`${path} is ${describe(head)}`);
    return undefined;
  }

  private async expand(
    { path }: Member,
    onHost: string,
    start: number,
    format: Compression,
    depth: number,
  ): Promise<Member[]> {
    const expanded = await this.spool(async (sink) => {
      if (await decompress(onHost, start, format, sink))
        this.notes.push(`the bytes after the end of ${path} are ignored.`);
    });
    const inner = hostMember(expanded, path, await stat(expanded));
    const name = posix.basename(path).replace(/(?<=.)\.(gz|xz|bz2|zst)$/i, '');
    return (await this.open(inner, true, depth + 1)) ?? [{ ...inner, path: name }];
  }

  /** Returns the path of a new scratch file, which holds what `produce` gave to its sink. */
  private async spool(produce: (sink: Sink) => Promise<void>): Promise<string> {
    const path = join(this.scratch, `spool-${this.files++}`);
    const descriptor = openSync(path, 'wx', 0o600);
    try {
      await produce((bytes) => {
        if ((this.bytes += bytes.length) > this.maxBytes)
          throw overLimit(`its archives expand to more than ${inMebibytes(this.maxBytes)}`);
        writeFileSync(descriptor, bytes);
      });
    } finally {
      closeSync(descriptor);
    }
    return path;
  }
}

async function copy(file: Member, sink: Sink): Promise<void> {
  for await (const chunk of file.contents()) sink(chunk);
}

async function listed(path: string, members: AsyncIterable<Member>): Promise<Member[]> {
  const all: Member[] = [];
  for await (const member of members)
    if (all.push(member) > MAX_MEMBERS) throw overLimit(`${path} has more than ${grouped(MAX_MEMBERS)} members`);
  return all;
}
