import { existsSync } from 'node:fs';
import { execa } from 'execa';

export interface Qemu {
  readonly program: string;
  /** The version number, as in "7.2.19". */
  readonly version: string;
}

/** The name of the package that provides a program, for each package manager. */
export interface Packages {
  readonly apt: string;
  readonly dnf: string;
  readonly pacman: string;
  /** The Homebrew formula. Default: qemu. */
  readonly brew?: string;
}

const VERSION_SECONDS = 10;

/** Returns undefined unless `program` is on the PATH and reports a QEMU version. */
export async function findQemu(program: string): Promise<Qemu | undefined> {
  const options = { reject: false, stdin: 'ignore', timeout: VERSION_SECONDS * 1000, killSignal: 'SIGKILL' } as const;
  const { stdout } = await execa(program, ['--version'], options);
  const version = /QEMU emulator version (\d+\.\d+(\.\d+)?)/.exec(String(stdout))?.[1];
  return version === undefined ? undefined : { program, version };
}

export function isAtLeast({ version }: Qemu, major: number, minor: number): boolean {
  const [hasMajor, hasMinor] = version.split('.').map(Number);
  return hasMajor > major || (hasMajor === major && hasMinor >= minor);
}

export function howToInstall(packages: Packages): string {
  const where = process.platform === 'win32' ? ' inside WSL' : '';
  return `Install it${where} with "${installCommand(packages)}".`;
}

function installCommand(packages: Packages): string {
  if (process.platform === 'darwin') return `brew install ${packages.brew ?? 'qemu'}`;
  if (existsSync('/usr/bin/dnf')) return `sudo dnf install ${packages.dnf}`;
  if (existsSync('/usr/bin/pacman')) return `sudo pacman -S ${packages.pacman}`;
  return `sudo apt install ${packages.apt}`;
}
