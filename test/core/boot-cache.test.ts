import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { withKernel } from '../../dist/boot/real-kernel.js';
import { BootCache } from '../../dist/core/boot-cache.js';
import { memoryDrive } from '../../dist/emulator/devices/drive.js';
import { boot, mkfs } from '../../dist/index.js';
import { tinyKernel } from '../boot/tiny-kernel.js';
import { folder } from '../support/host.js';

const kernel = await tinyKernel({ isXv6: true });
const image = folder()('fs.img');
await mkfs({ image, target: 'riscv', size: 600 });

it('a run from the cache is the run that a whole boot gives, whatever ran before it', async () => {
  const cache = new BootCache('first-read');
  const booted = new Set();
  const command = fc.constantFrom('echo a', 'store b', 'load', 'cat', 'sleep', 'job 2', 'panic c', 'spin', 'off 3');
  const run = fc.record({
    commands: fc.array(command, { maxLength: 3 }),
    cpus: fc.constantFrom(1, 2),
    seed: fc.constantFrom(0, 1),
  });
  const property = fc.asyncProperty(run, async ({ commands, ...size }) => {
    const options = { commands, input: 'x\n', inputForPrograms: true, timeout: 0.1 };
    const { result } = await withKernel(kernel, { image, ...size }, (setup, disk) =>
      cache.run('a', setup, disk, () => options),
    );
    expect(result).toEqual(await boot({ kernel, image, ...size, ...options }));
    booted.add(`${size.cpus} ${size.seed}`);
  });
  await fc.assert(property, { numRuns: 16 });
  expect(cache.boots).toBe(booted.size);
});

it('a run whose time is up during the boot does not start at the prompt', async () => {
  const cache = new BootCache('first-read');
  await withKernel(kernel, { image }, async (setup, disk) => {
    await cache.run('a', setup, disk, () => ({}));
    const { result } = await cache.run('a', setup, disk, () => ({ timeout: 1e-6 }));
    expect(result).toEqual(await boot({ kernel, image, timeout: 1e-6 }));
  });
});

it('runs with different disks share the boot up to the first read of the disk', async () => {
  const cache = new BootCache('before-disk');
  await withKernel(kernel, { image }, async (setup) => {
    for (const word of ['one\n', 'two\n', 'three\n']) {
      const bytes = readFileSync(image);
      bytes.write(word);
      expect((await cache.run('a', setup, memoryDrive(bytes), () => ({ commands: ['load'] }))).result.output).toBe(
        word,
      );
    }
  });
  expect(cache.boots).toBe(1);
});
