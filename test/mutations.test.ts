// Damaged input ends in a result or in one of our own errors. A hang fails by the test's time limit.
import { readFileSync, writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { stripElf } from '../dist/elf/strip.js';
import { boot, drawInspection, formatInspection, inspect, mkfs, TARGET_NAMES, Xv6Error } from '../dist/index.js';
import { folder, shipped } from './support/host.js';
import { open } from './support/image.js';
import { Random } from './support/random.js';
import { tar } from './support/tar.js';

/** How each round ended, without repeats. */
async function endings(rounds: number, round: () => Promise<string>) {
  const seen = new Set<string>();
  for (let i = 0; i < rounds; i++)
    seen.add(await round().catch((error) => (error instanceof Xv6Error ? 'error' : Promise.reject(error))));
  return [...seen].sort();
}

it.each(['x86', 'riscv'])('ELF files for %s, in inspect', async (builtFor) => {
  const grep = readFileSync(shipped('grep', builtFor));
  const [random, file] = [new Random(1), folder()('p')];
  const round = async () => {
    const bytes = random.mutate(grep, [
      [0, 96],
      [0, 176],
      [grep.length - 2500, grep.length],
    ]);
    writeFileSync(file, bytes);
    const report = await inspect({ file, target: random.pick(TARGET_NAMES) });
    expect(JSON.parse(JSON.stringify(report)).exec.loads).toBe(report.exec.loads);
    expect(formatInspection(report)).toMatch(/exec (loads|refuses) it/);
    expect(stripElf(bytes).length).toBeLessThanOrEqual(bytes.length);
    return drawInspection(report).slice(0, 4);
  };
  expect(await endings(600, round)).toEqual(['<svg', 'error']);
});

it.each(['x86', 'riscv'])('ELF files for %s, run', async (target) => {
  const grep = readFileSync(shipped('grep', target));
  const random = new Random(3);
  const at = folder();
  const names = Array.from({ length: 30 }, (_, i) => `p${i}`);
  const round = async () => {
    for (const name of names)
      writeFileSync(
        at(name),
        random.mutate(stripElf(grep), [
          [0, 96],
          [96, 1500],
          [96, 1500],
        ]),
      );
    const commands = names.map((name) => `echo abc | ${name} a.*c &`);
    return (await boot({ target, add: names.map(at), commands, timeout: 0.3 })).outcome;
  };
  expect(await endings(8, round)).toSatisfy((seen) =>
    seen.every((outcome) => ['finished', 'timeout', 'panic'].includes(outcome)),
  );
});

it.each(TARGET_NAMES)('images of %s', async (target) => {
  const [random, image] = [new Random(4), folder()('fs.img')];
  await mkfs({ image, target });
  const original = readFileSync(image);
  const { blockBytes, layout } = open(image).disk;
  const { inodeStart, bitmapStart, dataStart } = layout;
  const ranges = [
    [blockBytes, blockBytes + 28],
    [2 * blockBytes, 2 * blockBytes + 16],
    [inodeStart * blockBytes, inodeStart * blockBytes + 1024],
    [inodeStart * blockBytes, inodeStart * blockBytes + 1024],
    [bitmapStart * blockBytes, bitmapStart * blockBytes + 40],
    [dataStart * blockBytes, dataStart * blockBytes + 256],
  ];
  const round = async () => {
    writeFileSync(image, random.mutate(original, ranges));
    return (
      await boot({
        image,
        save: true,
        timeout: 0.05,
        commands: ['ls; mkdir d; cat sh > d/f; rm selftest d/f d; wc grep'],
      })
    ).outcome;
  };
  expect(await endings(50, round)).toEqual(expect.arrayContaining(['error', 'finished', 'panic']));
});

it('archives', async () => {
  const [random, image] = [new Random(5), folder()('fs.img')];
  const original = await tar([
    { name: 'd/', type: 'directory' },
    { name: 'd/é', text: 'x'.repeat(700) },
    { name: 'l', type: 'link', linkname: 'd/é' },
    { name: 'e' },
  ]);
  /** Most damage would be caught by a header's checksum, and reach nothing else. */
  const withChecksums = (bytes: Buffer) => {
    for (let at = 0; at + 512 <= bytes.length; at += 512) {
      if (original.toString('latin1', at + 257, at + 262) !== 'ustar') continue;
      const sum = bytes
        .fill(' ', at + 148, at + 156)
        .subarray(at, at + 512)
        .reduce((total, byte) => total + byte, 0);
      bytes.write(`${sum.toString(8).padStart(6, '0')}\0`, at + 148);
    }
    return bytes;
  };
  const fields = Array.from({ length: original.length / 512 - 2 }, (_, i) =>
    [
      [0, 20],
      [124, 136],
      [156, 162],
    ].map((range) => range.map((at) => 512 * i + at)),
  ).flat();
  const round = async () => {
    const bytes = random.oneIn(4) ? random.mutate(gzipSync(original)) : withChecksums(random.mutate(original, fields));
    return (await mkfs({ image, inputs: [Readable.from([bytes])] })).target;
  };
  expect(await endings(800, round)).toEqual(['error', 'x86']);
});
