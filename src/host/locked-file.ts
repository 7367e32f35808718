import {
  accessSync,
  type BigIntStats,
  closeSync,
  constants,
  fsyncSync,
  openSync,
  readdirSync,
  readlinkSync,
  realpathSync,
  renameSync,
  statSync,
  unlinkSync,
} from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, parse, sep } from 'node:path';
import { InputError, type Xv6Error } from '../errors.js';
import { printable } from '../text.js';
import { attempt, errorCode, fileError } from './file-errors.js';
import { isMachine, lockedError, PathLock, type Writer } from './path-lock.js';
import { isRunning } from './processes.js';

/** Writes the contents of a new file. It must close any descriptor of the old one, or Windows refuses the rename. */
export type Fill = (file: FileHandle) => Promise<void>;

/** A file whose lock we hold, and which we may replace once. The file need not exist yet. */
export class LockedFile {
  /** The file as it was when we got the lock. */
  private readonly original?: BigIntStats;

  private constructor(
    readonly path: string,
    private readonly realPath: string,
    private readonly writer: Writer,
    private readonly lock: PathLock,
  ) {
    this.original = this.stat();
  }

  /**
   * Takes the lock. It waits for another command that holds it, but fails if a running machine does. The caller must
   * `release` the lock.
   */
  static async acquire(path: string, writer: Writer): Promise<LockedFile> {
    let realPath: string;
    try {
      const stats = attempt(() => statSync(path));
      if (stats && !stats.isFile()) throw new Error(`it is ${stats.isDirectory() ? 'a folder' : 'not a plain file'}`);
      realPath = followLinks(path);
    } catch (error) {
      throw fileError('write', path, error);
    }
    const file = new LockedFile(path, realPath, writer, await PathLock.acquire(realPath, path, writer));
    if (file.original && (await (await import('./inode-lock.js')).isInodeLocked(file.original))) {
      file.release();
      throw lockedError(path, 'qemu');
    }
    return file;
  }

  /** Takes the lock, runs `work`, and releases the lock even if `work` throws. */
  static async use<T>(path: string, writer: Writer, work: (file: LockedFile) => Promise<T>): Promise<T> {
    const file = await LockedFile.acquire(path, writer);
    try {
      return await work(file);
    } finally {
      file.release();
    }
  }

  release(): void {
    this.lock.release();
  }

  /**
   * Throws if the file is write-protected. A rename needs no permission on the file that it replaces, so we must check.
   */
  checkWritable(): void {
    if (this.lock.failure) throw fileError('write', this.path, this.lock.failure);
    const stats = this.stat();
    if (!stats) return;
    const isAllowed = attempt(() => (accessSync(this.realPath, constants.W_OK), true));
    if (isAllowed && (stats.mode & 0o222n) !== 0n) return;
    throw new InputError(
      `cannot write ${printable(this.path)}: it is write-protected`,
      'Allow writing with chmod u+w, or work on a copy.',
    );
  }

  /**
   * Renames a new file, which `fill` writes, over the old one. Throws if a program that ignores the lock has changed
   * the old one. A machine's disk cannot be recreated, so in that case it is kept under another name.
   */
  async replace(fill: Fill, mode?: number): Promise<void> {
    if (!isMachine(this.writer)) this.checkWritable();
    await this.writeTemporary(fill, mode);
    try {
      this.checkUnchanged();
      this.checkWritable();
      renameSync(this.lock.temporary, this.realPath);
    } catch (error) {
      const refusal = fileError('write', this.path, error);
      throw isMachine(this.writer) ? this.keepTemporary(refusal.message) : refusal;
    }
    if (this.writer === 'other') return;
    syncFolder(dirname(this.realPath));
    removeUnclaimedTemporaries(this.realPath);
  }

  /** Keeps a machine's disk under a new name. Returns the error that gives `reason` and that name. */
  async rescue(fill: Fill, reason: string): Promise<Xv6Error> {
    await this.writeTemporary(fill);
    return this.keepTemporary(reason);
  }

  private stat(): BigIntStats | undefined {
    return attempt(() => statSync(this.realPath, { bigint: true }));
  }

  private checkUnchanged(): void {
    const isSamePlace = attempt(() => followLinks(this.path)) === this.realPath;
    if (this.lock.isHeld && isSamePlace && isUnchanged(this.original, this.stat())) return;
    throw new InputError(`${printable(this.path)} was changed by another program meanwhile`, 'Run the command again.');
  }

  private async writeTemporary(fill: Fill, mode?: number): Promise<void> {
    const { original, lock } = this;
    try {
      if (lock.failure) throw lock.failure;
      const file = await open(lock.temporary, 'wx', original ? 0o600 : mode);
      try {
        await fill(file);
        if (original) {
          await file.chown(process.getuid?.() === 0 ? Number(original.uid) : -1, Number(original.gid)).catch(() => {});
          await file.chmod(Number(original.mode)).catch(ignoreUnsupported);
        }
        // Without this, a crash of the host could keep the rename and lose the data. A new file that is no image puts
        // nothing at risk, and one command may write thousands of those.
        if (original || this.writer !== 'other') await file.sync().catch(ignoreUnsupported);
      } finally {
        await file.close();
      }
    } catch (error) {
      throw fileError('write', this.path, error);
    }
  }

  private keepTemporary(reason: string): Xv6Error {
    const { dir, name, ext } = parse(this.realPath);
    for (let number = 1; ; number++) {
      const kept = join(dir, `${name}.guest-${number}${ext}`);
      try {
        closeSync(openSync(kept, 'wx'));
        renameSync(this.lock.temporary, kept);
      } catch (error) {
        if (errorCode(error) === 'EEXIST') continue;
        return fileError(`keep the guest's disk (${reason}) as`, kept, error);
      }
      syncFolder(dir);
      return new InputError(
        `${reason}, so the guest's disk is kept as ${printable(kept)}`,
        `Take files out of it with xv6 fs get, or rename it to ${printable(this.path)}.`,
      );
    }
  }
}

/** Returns the path without symbolic links. A link to a file that does not exist yet leads to where that will be. */
function followLinks(path: string): string {
  try {
    return realpathSync.native(path);
  } catch (error) {
    if (errorCode(error) !== 'ENOENT' || path === '' || path.endsWith(sep)) throw error;
  }
  const folder = realpathSync.native(dirname(path));
  const link = attempt(() => readlinkSync(path));
  if (link === undefined) return join(folder, basename(path));
  return followLinks(isAbsolute(link) ? link : folder + sep + link);
}

function isUnchanged(before?: BigIntStats, after?: BigIntStats): boolean {
  if (!before || !after) return before === after;
  const agree = (...fields: (keyof BigIntStats)[]): boolean => fields.every((field) => before[field] === after[field]);
  // The change time shows a write that put the modification time back, but a new link or mode moves it too.
  return agree('dev', 'ino', 'size', 'mtimeNs') && (agree('ctimeNs') || !agree('nlink', 'mode', 'uid', 'gid'));
}

/** Some file systems, such as FAT and shared folders, have no modes or no fsync. */
function ignoreUnsupported(error: unknown): void {
  if (!['EINVAL', 'ENOSYS', 'ENOTSUP', 'EPERM'].includes(errorCode(error))) throw error;
}

/** Makes a rename outlast a crash of the host, where the host can do that. */
function syncFolder(folder: string): void {
  const descriptor = attempt(() => openSync(folder, 'r'));
  if (descriptor === undefined) return;
  attempt(() => fsyncSync(descriptor));
  closeSync(descriptor);
}

/** Release 0.1 names its temporary files .NAME.PID.N.tmp, and makes no claim that would lead to them. */
function removeUnclaimedTemporaries(path: string): void {
  for (const name of attempt(() => readdirSync(dirname(path))) ?? []) {
    const [, stem, pid] = /^\.(.+)\.(\d+)\.\d+\.tmp$/.exec(name) ?? [];
    if (stem === basename(path).slice(0, 64) && !isRunning(Number(pid)))
      attempt(() => unlinkSync(join(dirname(path), name)));
  }
}
