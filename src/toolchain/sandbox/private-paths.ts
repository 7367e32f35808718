// A build's user could read any world-readable file, as a course's files usually are. So the permissions for others are
// removed from those files while builds run.
import { chmod, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Leases } from './leases.js';

const OTHERS = 0o007;
const STICKY = 0o1000;
/** Removing access to one of these folders would stop the host's other users, and the build itself. */
const SYSTEM_FOLDER =
  /^\/((bin|dev|etc|home|lib\w*|media|mnt|opt|proc|run|sbin|srv|sys|usr|var)|(usr(\/local)?|var)\/\w+)?$/;

/** Removes the permission bits for others from files and folders ("closes" them), and later restores the bits. */
export class PrivatePaths {
  private readonly closed = new Map<string, { path: string; mode: number; endLease: () => Promise<void> }>();

  constructor(private readonly leases: Leases) {}

  /** Does nothing to a path that is missing, or to a folder that the whole host shares, such as /tmp. */
  async close(path: string): Promise<void> {
    const stats = await stat(path).catch(() => undefined);
    const isShared = stats?.isDirectory() && (stats.mode & STICKY || SYSTEM_FOLDER.test(path));
    if (!stats || isShared || !(stats.isFile() || stats.isDirectory())) return;
    const key = `mode-${stats.dev}-${stats.ino}`;
    if (!this.closed.has(key)) {
      // If another grader has already closed the path, its lease records the original mode.
      const noted = (await this.leases.on(key)).find(({ value }) => value !== '');
      const mode = stats.mode & OTHERS || !noted ? stats.mode : Number(noted.value);
      if ((mode & OTHERS) === 0) return;
      this.closed.set(key, { path, mode, endLease: await this.leases.take(key, String(mode)) });
    }
    // On a read-only disk this fails. The sandbox then finds that the path is still open.
    await chmod(path, stats.mode & ~OTHERS).catch(() => undefined);
  }

  /** Restores each path that no other grader needs closed. */
  async reopenAll(): Promise<void> {
    for (const [key, { path, mode, endLease }] of this.closed) {
      await endLease();
      if ((await this.leases.on(key)).some(({ isLive }) => isLive)) continue;
      const stats = await stat(path).catch(() => undefined);
      if (stats) await chmod(path, stats.mode | (mode & OTHERS)).catch(() => undefined);
      await this.leases.forgetDead(key);
    }
  }
}

/** Returns the folders above a path, from the nearest up to the root. */
export const ancestorsOf = (path: string): string[] =>
  dirname(path) === path ? [] : [dirname(path), ...ancestorsOf(dirname(path))];
