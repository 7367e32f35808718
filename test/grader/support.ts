import { chmodSync, readFileSync } from 'node:fs';
import { mkfs } from '../../dist/index.js';
import { tinyKernel } from '../boot/tiny-kernel.js';
import { folder } from '../support/host.js';

export const verdictsOf = ({ tests }) => Object.fromEntries(tests.map(({ name, verdict }) => [name, verdict]));

/** An assignment file with a test for each key. */
export const assignment = (tests, rest = {}) =>
  JSON.stringify({ ...rest, tests: Object.entries(tests).map(([name, test]) => ({ name, ...test })) }, null, '\t');

/** The prefix of a toolchain that only answers questions, for trees whose Makefile compiles nothing. */
export function standInToolchain(macros = '') {
  const gcc = `#!/bin/sh\ncase "$*" in *-dumpfull*) echo 99.1;; *-dM*) echo '${macros}';; esac\n`;
  const at = folder({ 'bin/my-gcc': gcc, 'bin/my-ld': '#!/bin/sh\necho elf64lriscv elf_i386\n' });
  for (const tool of ['gcc', 'ld']) chmodSync(at(`bin/my-${tool}`), 0o755);
  return at('bin/my-');
}

export const makefile = (recipe = 'true') =>
  `CPUS := 2\nkernel/kernel: kernel/elf\n\t${recipe}\n\tcp kernel/elf $@\nfs.img: disk\n\tcp disk $@\n`;

/** The files of a tree whose Makefile copies the tiny kernel into place. */
export async function tinyTree() {
  const image = folder()('disk');
  await mkfs({ image, target: 'riscv', size: 600 });
  return {
    Makefile: makefile(),
    'kernel/elf': readFileSync(await tinyKernel({ isXv6: true })),
    disk: readFileSync(image),
  };
}
