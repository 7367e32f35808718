// npm runs this after `npm ci`, before `npm pack`, and when it installs from git. The clone may have no node_modules
// yet, so this file imports only Node's own modules until it has installed them.
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';

const { name, dependencies, devDependencies } = JSON.parse(fs.readFileSync('package.json', 'utf8'));

/** Installs the packages of the lock file in `cwd`. */
function installPackages(cwd, selection) {
  // The settings of the npm that runs us are in the environment, and these flags undo those that must not apply here.
  const flags = `--global=false --location=project --dry-run=false --ignore-scripts ${selection}`;
  // Standard output belongs to `npm pack`, which prints the tarball's name there.
  const { status } = spawnSync(`npm ci ${flags}`, { cwd, shell: true, stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

/**
 * To install from git, npm runs a second npm in a temporary clone. Before npm 12 that one inherits --global, so it
 * renames the folder that the first npm is filling, and puts a link to the clone in its place. The installed command
 * would vanish with the clone. This puts the folder back and returns its path, or returns undefined if all is well.
 */
function restoreGlobalFolder() {
  const { _PACOTE_NO_PREPARE_: isSecondNpm, npm_config_global_prefix: prefix } = process.env;
  if (!isSecondNpm || !prefix) return undefined;
  const root = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules');
  const folder = join(root, name);
  if (!fs.existsSync(folder) || fs.realpathSync(folder) !== fs.realpathSync('.')) return undefined;
  const renamed = fs.readdirSync(root).find((entry) => new RegExp(`^\\.${name}-\\w{8}$`).test(entry));
  if (!renamed) return undefined;
  fs.unlinkSync(folder);
  fs.renameSync(join(root, renamed), folder);
  return folder;
}

const restored = restoreGlobalFolder();
if (Object.keys({ ...dependencies, ...devDependencies }).some((each) => !fs.existsSync(join('node_modules', each))))
  installPackages('.', '--include=dev --include=optional');
await import('./build.js');

if (restored) {
  // Any file that the first npm unpacked while its folder was away is lost, so the dependencies are installed again.
  const manifests = ['package.json', 'package-lock.json'];
  for (const file of manifests) fs.copyFileSync(file, join(restored, file));
  installPackages(restored, '--omit=dev');
  for (const file of manifests) fs.rmSync(join(restored, file));
}
