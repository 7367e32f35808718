import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { inProject } from './support/host.js';

/** A part may import only those before it. */
const PARTS =
  'bytes errors text targets elf exec fs explain emulator host qemu toolchain mkfs image inspect boot standin grader doctor cli commands launch index'.split(
    ' ',
  );

it('imports point down the pipeline', () => {
  const rank = (path: string) => PARTS.indexOf(path.split(/[\\/.]/)[0]);
  const files = readdirSync(inProject('src'), { recursive: true, encoding: 'utf8' }).filter((path) =>
    path.endsWith('.ts'),
  );
  const imports = files.flatMap((file) =>
    [...readFileSync(inProject(`src/${file}`), 'utf8').matchAll(/(?:from |import\()'(\.[^']+)'/g)].map(([, path]) => [
      file,
      join(dirname(file), path),
    ]),
  );
  expect(imports.length).toBeGreaterThan(100);
  expect(imports.filter(([from, to]) => rank(to) < 0 || rank(to) > rank(from))).toEqual([]);
});

it('the command line starts from its saved bytecode', () => {
  const code = "import('./dist/launch/launch.js').then(({ script }) => console.log(String(script.cachedDataRejected)))";
  expect(execFileSync(process.execPath, ['-e', code], { cwd: inProject(''), encoding: 'utf8' })).toBe('false\n');
});
