// Chooses the strongest way that this host has to confine a compiler or a Makefile that runs on untrusted files.
import { realpath } from 'node:fs/promises';
import { resolve } from 'node:path';
import { HostError } from '../../errors.js';
import { inScratch } from '../../host/scratch.js';
import { BubblewrapJail, canRunBubblewrap } from './bubblewrap.js';
import { Jail } from './jail.js';
import { OtherUserSandbox } from './other-user.js';

export interface Sandbox {
  /** Whether builds are isolated. If not, they get only resource limits, and can reach whatever we can. */
  readonly isConfined: boolean;
  /** A scratch folder. Every jail must lie below it. */
  readonly folder: string;
  /** Runs `work` with a jail in the empty `folder`. What the build leaves there stays, out of other builds' reach. */
  withJail<T>(folder: string, work: (jail: Jail) => Promise<T>): Promise<T>;
}

export interface SandboxOptions {
  /** Files and folders that no build may read or write. */
  readonly privatePaths: readonly string[];
  /** Whether to reject with a `HostError` if builds cannot be confined. */
  readonly isRequired?: boolean;
  /** Receives a warning if bubblewrap cannot be used. */
  readonly onNotice?: (text: string) => void;
}

const NO_BUBBLEWRAP = 'bubblewrap is not installed or cannot run here';
const GET_BUBBLEWRAP =
  'Install bubblewrap on Linux (on Ubuntu 24.04, also set kernel.apparmor_restrict_unprivileged_userns=0), or run as root in a container.';

/** Sets up a sandbox, runs `work`, and removes the sandbox's folder even if `work` throws. */
export async function withSandbox<T>(options: SandboxOptions, work: (sandbox: Sandbox) => Promise<T>): Promise<T> {
  const { isRequired, onNotice } = options;
  const privatePaths = await Promise.all(options.privatePaths.map((path) => realpath(path).catch(() => resolve(path))));
  const withJails = (isConfined: boolean, makeJail: (folder: string) => Jail): Promise<T> =>
    inScratch((folder) => work({ isConfined, folder, withJail: (own, build) => build(makeJail(own)) }));

  if (await canRunBubblewrap()) return withJails(true, (folder) => new BubblewrapJail(folder, privatePaths));
  return OtherUserSandbox.use(privatePaths, (other) => {
    if (typeof other !== 'string') {
      onNotice?.(
        `warning: ${NO_BUBBLEWRAP}, so each build runs as another user. That user can reach neither the tests nor the results, but can use the network.`,
      );
      return work({ isConfined: true, folder: other.folder, withJail: (own, build) => other.withJail(own, build) });
    }
    if (isRequired) throw new HostError(`builds cannot be confined: ${NO_BUBBLEWRAP}, and ${other}`, GET_BUBBLEWRAP);
    onNotice?.(
      `warning: ${NO_BUBBLEWRAP}, and ${other}. So the work is built unconfined, with your own rights, files and network, and can read hidden tests. If it is not your own work: ${GET_BUBBLEWRAP}`,
    );
    return withJails(false, (folder) => new Jail(folder));
  });
}
