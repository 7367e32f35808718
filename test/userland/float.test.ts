import { readFileSync } from 'node:fs';
import { execaSync } from 'execa';
import { beforeAll, describe, expect, it } from 'vitest';
import { build, run } from '../../dist/index.js';
import { folder, has, inProject } from '../support/host.js';
import { SEED } from '../support/random.js';

/** Set XV6_FLOAT_ROUNDS to try more operands for each operation. */
const ROUNDS = Number(process.env.XV6_FLOAT_ROUNDS ?? 1000);
const source = readFileSync(inProject('test/userland/float.c'), 'utf8');

describe.runIf(has('gcc'))("float and double give the host's results", () => {
  const at = folder({ 'a.c': `#define SEED ${SEED}\n#define ROUNDS ${ROUNDS}\n${source}` });
  let expected: string[];
  beforeAll(() => {
    execaSync('gcc', ['-DNATIVE', 'a.c', '-o', 'native'], { cwd: at() });
    expected = execaSync(at('native')).stdout.split('\n');
  });

  it.each([
    { target: 'x86', checks: 40 },
    { target: 'riscv', checks: 52 },
    ...(has('riscv64-unknown-elf-gcc') ? [{ target: 'riscv', toolchain: 'riscv64-unknown-elf-', checks: 52 }] : []),
  ])('on $target %#', async ({ checks, ...options }) => {
    const { programs } = await build({ sources: [at('a.c')], out: folder()(), ...options });
    const { output } = await run({ file: programs[0].path, timeout: 600 });
    expect(output.trimEnd().split('\n')).toEqual(expected.slice(0, checks));
  });
});
