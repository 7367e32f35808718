// A user id that nothing else on the host has, for one build.
import { randomInt } from 'node:crypto';
import { lstat, readdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { HostError } from '../../errors.js';
import type { Leases } from './leases.js';

/** Distributions give these ids to no person, and a container with 65,536 ids of its own has them all. */
const IDS = { first: 60_100, end: 61_100 };
const MAX_TRIES = 100;
/** The folders in which any user may create files. */
const SHARED_FOLDERS = ['/tmp', '/var/tmp', '/dev/shm', '/dev/mqueue', '/run/lock'];

export class BuildUser {
  /** The user's group has the same number. */
  private constructor(
    readonly id: number,
    private readonly endLease: () => Promise<void>,
  ) {}

  /** Reserves an unused id. The caller must `release` the user. */
  static async create(leases: Leases): Promise<BuildUser> {
    const accounts = await Promise.all(['/etc/passwd', '/etc/group'].map(readIfThere));
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const id = randomInt(IDS.first, IDS.end);
      if (accounts.some((text) => text.includes(`:${id}:`))) continue;
      const endLease = await leases.take(`user-${id}`);
      const isUnused = (await leases.on(`user-${id}`)).length === 1 && !(await hasProcesses(id));
      if (isUnused && (await sharedFilesOf(id)).length === 0) return new BuildUser(id, endLease);
      await endLease();
    }
    throw new HostError(`no user id from ${IDS.first} to ${IDS.end - 1} is free to build as`, 'Install bubblewrap.');
  }

  /** Tells whether a shell script succeeds when this user runs it. The script finds `args` in "$@". */
  async succeeds(script: string, args: readonly string[] = []): Promise<boolean> {
    const options = { uid: this.id, gid: this.id, cwd: '/', extendEnv: false, stdio: 'ignore', reject: false } as const;
    return !(await execa('/bin/sh', ['-c', script, 'sh', ...args], options)).failed;
  }

  async stopProcesses(): Promise<void> {
    // One call signals every process of the user at once, so none escapes by forking.
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      await this.succeeds('kill -9 -1');
      if (!(await hasProcesses(this.id))) return;
    }
  }

  /** Removes what the build left outside its folders, so that a later build cannot read it. */
  async release(): Promise<void> {
    for (const path of await sharedFilesOf(this.id)) await rm(path, { recursive: true, force: true });
    await this.endLease();
  }
}

const readIfThere = (path: string): Promise<string> => readFile(path, 'utf8').catch(() => '');

async function hasProcesses(id: number): Promise<boolean> {
  const pids = (await readdir('/proc')).filter((name) => /^\d+$/.test(name));
  for (const pid of pids) {
    const status = await readIfThere(`/proc/${pid}/status`);
    if (status.includes(`\nUid:\t${id}\t`) && !status.includes('\nState:\tZ')) return true;
  }
  return false;
}

async function sharedFilesOf(id: number): Promise<string[]> {
  const owned: string[] = [];
  for (const folder of SHARED_FOLDERS) {
    for (const name of await readdir(folder).catch(() => []))
      if ((await lstat(join(folder, name)).catch(() => undefined))?.uid === id) owned.push(join(folder, name));
  }
  return owned;
}
