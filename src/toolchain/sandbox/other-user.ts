// The sandbox of a root that cannot run bubblewrap, as in Gradescope's containers: each build has a user of its own.
import { chmod, chown, copyFile, lchown, link, lstat, mkdir, readdir, readlink, stat, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join, resolve } from 'node:path';
import { fileError } from '../../host/file-errors.js';
import { isWithin } from '../../host/paths.js';
import { inScratch } from '../../host/scratch.js';
import { printable } from '../../text.js';
import type { Command } from '../gnu.js';
import { BuildUser } from './build-user.js';
import { installationOf, Jail, type Launch, type Limits } from './jail.js';
import { Leases } from './leases.js';
import { ancestorsOf, PrivatePaths } from './private-paths.js';

/** Others may pass through a folder with this mode, and may not list it. */
const SEARCH_ONLY = 0o711;
const OWNER_AND_GROUP = 0o710;
const OWNER_ONLY = 0o700;
const READABLE_BY_OTHERS = 0o004;
const MAX_PROCESSES = 1024;

/** A script that fails if the user can read or write any file among its arguments. */
const NONE_IS_OPEN = 'for path; do if [ -f "$path" ] && { [ -r "$path" ] || [ -w "$path" ]; }; then exit 1; fi; done';

export class OtherUserSandbox {
  private readonly mirrored = new Map<string, Promise<void>>();

  private constructor(
    readonly folder: string,
    private readonly leases: Leases,
    private readonly privatePaths: readonly string[],
    private readonly closePaths: () => Promise<void>,
  ) {}

  /** Runs `work` with the sandbox, or with the reason why this host cannot have one. */
  static async use<T>(
    privatePaths: readonly string[],
    work: (sandbox: OtherUserSandbox | string) => Promise<T>,
  ): Promise<T> {
    if (process.platform !== 'linux' || process.getuid?.() !== 0) return work('only root can build as another user');
    const base = (await isSearchable(tmpdir(), privatePaths)) ? tmpdir() : '/tmp';
    return inScratch(async (folder) => {
      await chmod(folder, SEARCH_ONLY);
      const leases = await Leases.open(join(folder, 'leases'));
      const paths = new PrivatePaths(leases);
      const closePaths = async (): Promise<void> => {
        for (const path of privatePaths) if (!isWithin(folder, path)) await paths.close(path);
      };
      try {
        await closePaths();
        const sandbox = new OtherUserSandbox(folder, leases, privatePaths, closePaths);
        return await work((await sandbox.findObstacle()) ?? sandbox);
      } finally {
        await paths.reopenAll();
      }
    }, base);
  }

  async withJail<T>(folder: string, work: (jail: Jail) => Promise<T>): Promise<T> {
    // A grader that ended just as this one began may have restored access to the private paths.
    await this.closePaths();
    const user = await BuildUser.create(this.leases);
    try {
      for (const above of ancestorsOf(folder)) if (isWithin(above, this.folder)) await chmod(above, SEARCH_ONLY);
      await chown(folder, 0, user.id);
      await chmod(folder, OWNER_AND_GROUP);
      return await work(new OtherUserJail(folder, user, this));
    } finally {
      await chmod(folder, OWNER_ONLY);
      await user.release();
    }
  }

  /**
   * Copies an installed file or folder to where any user can reach it, and returns the copy's path. Copies keep their
   * relative positions.
   */
  async mirror(path: string): Promise<string> {
    const copy = join(this.folder, 'mirror', path);
    const above = [path, ...ancestorsOf(path)].find((each) => this.mirrored.has(each));
    const make = async (): Promise<void> => {
      await mkdir(dirname(copy), { recursive: true });
      for (const folder of ancestorsOf(copy)) if (isWithin(folder, this.folder)) await chmod(folder, SEARCH_ONLY);
      await copyForAll(path, copy, this.privatePaths);
    };
    if (above === undefined) this.mirrored.set(path, make());
    await this.mirrored.get(above ?? path)?.catch((error: unknown) => Promise.reject(fileError('copy', path, error)));
    return copy;
  }

  private async findObstacle(): Promise<string | undefined> {
    const { privatePaths } = this;
    const user = await BuildUser.create(this.leases);
    try {
      if (!(await user.succeeds('cd "$1"', [this.folder]))) return 'this root cannot run a program as another user';
      if (await user.succeeds(NONE_IS_OPEN, privatePaths)) return undefined;
      for (const path of privatePaths) {
        if (!(await user.succeeds(NONE_IS_OPEN, [path])))
          return `another user could read ${printable(path)}, whose permissions cannot be changed`;
      }
      return undefined;
    } finally {
      await user.release();
    }
  }
}

class OtherUserJail extends Jail {
  /** The copies of folders on the PATH that the user cannot reach. */
  private readonly toolFolders: string[] = [];

  constructor(
    folder: string,
    private readonly user: BuildUser,
    private readonly sandbox: OtherUserSandbox,
  ) {
    super(folder);
  }

  /** xv6 or a compiler may be installed in root's home, or beside the tests. The user then gets a copy. */
  override async expose(path: string): Promise<string> {
    return (await this.user.succeeds('test -r "$1"', [path])) ? path : this.sandbox.mirror(path);
  }

  override async exposeTool(program: string): Promise<string> {
    const installation = await installationOf(program);
    if (!installation || (await this.user.succeeds('test -x "$1"', [resolve(installation.path)]))) return program;
    for (const folder of installation.folders) await this.sandbox.mirror(resolve(folder));
    const copy = await this.sandbox.mirror(resolve(installation.path));
    this.toolFolders.push(dirname(copy));
    return program.includes('/') ? copy : program;
  }

  override async launch(command: Command, limits: Limits): Promise<Launch> {
    const { command: limited, options } = await super.launch(command, { ...limits, processes: MAX_PROCESSES });
    const env = { ...options.env, PATH: [...this.toolFolders, options.env.PATH].join(delimiter) };
    return { command: limited, options: { ...options, env, uid: this.user.id, gid: this.user.id } };
  }

  override stopAll(): Promise<void> {
    return this.user.stopProcesses();
  }

  protected override async giveToUser(path: string): Promise<void> {
    await lchown(path, this.user.id, this.user.id);
    if ((await lstat(path)).isDirectory())
      for (const name of await readdir(path)) await this.giveToUser(join(path, name));
  }
}

/** Tells whether every user can pass through a folder, even after the private paths are closed. */
async function isSearchable(folder: string, privatePaths: readonly string[]): Promise<boolean> {
  for (const each of [resolve(folder), ...ancestorsOf(resolve(folder))]) {
    const stats = await stat(each).catch(() => undefined);
    // A folder that is missing is reported when the scratch folder is made.
    if (stats && ((stats.mode & 0o001) === 0 || privatePaths.includes(each))) return false;
  }
  return true;
}

/**
 * Copies a file or a folder so that every user can read it. It makes hard links where it can, since a toolchain is
 * large.
 */
async function copyForAll(from: string, to: string, skipped: readonly string[]): Promise<void> {
  const stats = await lstat(from).catch(() => undefined);
  if (!stats || (!stats.isDirectory() && (await lstat(to).catch(() => undefined)))) return;
  if (stats.isSymbolicLink()) return symlink(await readlink(from), to);
  if (stats.isDirectory()) {
    await mkdir(to, { recursive: true });
    await chmod(to, 0o755);
    for (const name of await readdir(from))
      if (!skipped.includes(join(from, name))) await copyForAll(join(from, name), join(to, name), skipped);
  } else if (stats.isFile()) {
    const copy = (): Promise<void> => copyFile(from, to).then(() => chmod(to, 0o755));
    await (stats.mode & READABLE_BY_OTHERS ? link(from, to).catch(copy) : copy());
  }
}
