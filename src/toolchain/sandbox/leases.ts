// Several graders may run as root on one host, as shards do. Each records here what it is using, so that no other
// grader takes the same user id, or restores access to a folder that must still be private.
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

/** Only root can create a folder here, and a reboot empties it. */
const SHARED_FOLDER = '/run/xv6-grader';

export interface Lease {
  /** The text that the holder stored with the lease. */
  readonly value: string;
  /** False if its holder was killed before it could end the lease. */
  readonly isLive: boolean;
}

let taken = 0;

export class Leases {
  private constructor(private readonly folder: string) {}

  /** On a host where /run cannot be written, the leases go in `fallback`, and hold for this grader alone. */
  static async open(fallback: string): Promise<Leases> {
    const make = (folder: string): Promise<Leases> =>
      mkdir(folder, { recursive: true, mode: 0o700 }).then(() => new Leases(folder));
    return make(SHARED_FOLDER).catch(() => make(fallback));
  }

  /** Takes a lease on `key`, which others may hold too. Returns the function that ends it. */
  async take(key: string, value = ''): Promise<() => Promise<void>> {
    const path = join(this.folder, `${key}.${process.pid}.${taken++}`);
    await writeFile(path, value);
    return () => rm(path, { force: true });
  }

  async on(key: string): Promise<Lease[]> {
    const leases: Lease[] = [];
    for (const name of await this.namesFor(key)) {
      const value = await readFile(join(this.folder, name), 'utf8').catch(() => undefined);
      if (value !== undefined) leases.push({ value, isLive: isHeld(name) });
    }
    return leases;
  }

  async forgetDead(key: string): Promise<void> {
    for (const name of await this.namesFor(key)) if (!isHeld(name)) await rm(join(this.folder, name), { force: true });
  }

  private async namesFor(key: string): Promise<string[]> {
    return (await readdir(this.folder)).filter((name) => name.startsWith(`${key}.`));
  }
}

function isHeld(name: string): boolean {
  try {
    return process.kill(Number(name.split('.')[1]), 0);
  } catch {
    return false;
  }
}
