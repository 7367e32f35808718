// The command line runs from a few large files, oclif included. Loading it module by module would take Node twice as
// long as the rest of `xv6 mkfs`.
import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import * as esbuild from 'esbuild';

const OUT = 'dist/bundle';

async function licenceOf(folder) {
  const { name, version, license } = JSON.parse(await readFile(join(folder, 'package.json'), 'utf8'));
  const file = (await readdir(folder)).find((each) => /^licen[cs]e/i.test(each));
  return `${name} ${version} (${license})\n\n${file ? await readFile(join(folder, file), 'utf8') : ''}`;
}

export async function bundleCommandLine() {
  const { metafile } = await esbuild.build({
    entryPoints: { main: 'src/cli/main.ts', commands: 'src/commands/index.ts', qemu: 'src/cli/qemu.ts' },
    outdir: OUT,
    bundle: true,
    splitting: true,
    minifyWhitespace: true,
    lineLimit: 160,
    external: ['diff', 'execa', 'listr2', 'tar-stream', 'tinypool', 'typescript', 'yaml', 'yauzl', 'zod'],
    platform: 'node',
    format: 'esm',
    target: 'node20',
    // oclif is CommonJS.
    banner: { js: "import{createRequire as makeRequire}from'node:module';const require=makeRequire(import.meta.url);" },
    metafile: true,
  });
  const packages = new Set(
    Object.keys(metafile.inputs).flatMap((path) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
  );
  await writeFile(join(OUT, 'LICENSES.txt'), (await Promise.all([...packages].map(licenceOf))).join('\n\n'));
}
