// Copes with hosts on which a process has no working folder or no user account.
import { userInfo } from 'node:os';

/** Returns the working folder, or undefined if it has been deleted. */
export function workingFolder(): string | undefined {
  try {
    return process.cwd();
  } catch {
    return undefined;
  }
}

/**
 * Sets HOME and SHELL for a user id that has no account, as under `docker run --user`. Node throws if it must look them
 * up.
 */
export function supplyUserVariables(): void {
  const { env } = process;
  if (env.HOME !== undefined && env.SHELL !== undefined) return;
  try {
    userInfo();
  } catch {
    env.HOME ??= '/nonexistent';
    env.SHELL ??= '/bin/sh';
  }
}
