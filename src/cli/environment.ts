// What a process can usually take for granted, and some hosts do not give.
import { userInfo } from 'node:os';

/** The working folder, or undefined if it has been deleted. */
export function workingFolder(): string | undefined {
  try {
    return process.cwd();
  } catch {
    return undefined;
  }
}

/** Node throws when it is asked for the home or shell of a user id that has no account, as under `docker run --user`. */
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
