import { readFileSync } from 'node:fs';
import { createContext, runInContext } from 'node:vm';
import { build } from 'esbuild';
import { beforeAll, describe, expect, it } from 'vitest';
import * as library from '../../dist/index.js';
import { tinyKernel } from '../boot/tiny-kernel.js';
import { folder, inProject, shipped } from '../support/host.js';

describe('xv6/core, where nothing of Node exists', () => {
  let core, bytes, kernel, image;
  const text = (array) => Buffer.from(array).toString('latin1');
  const programs = (target) =>
    Object.fromEntries(
      ['init', 'sh', 'echo', 'wc'].map((name) => [`_${name}`, bytes(readFileSync(shipped(name, target)))]),
    );

  beforeAll(async () => {
    // For this platform, esbuild fails on any import of a node: module. The name is resolved through package.json.
    const { outputFiles } = await build({
      stdin: { contents: "export * from 'xv6/core'", resolveDir: inProject('') },
      ...{ bundle: true, write: false, platform: 'browser', format: 'iife', globalName: 'core' },
    });
    const realm = createContext({ TextDecoder, TextEncoder, performance, setTimeout, clearTimeout });
    expect(runInContext('[typeof Buffer, typeof process, typeof require, typeof setImmediate] + ""', realm)).toMatch(
      /^(undefined,?){4}$/,
    );
    core = runInContext(`${outputFiles[0].text}; core`, realm);
    bytes = runInContext('(from) => new Uint8Array(from)', realm);
    kernel = bytes(readFileSync(await tinyKernel({ isXv6: true })));
    ({ image } = await core.mkfs({ files: programs('riscv') }));
  });

  it('packs the same image as mkfs', async () => {
    const path = folder()('fs.img');
    await library.mkfs({ image: path, inputs: ['init', 'sh', 'echo', 'wc'].map((name) => shipped(name, 'riscv')) });
    expect(Buffer.from(image).equals(readFileSync(path))).toBe(true);
  });

  it('inspects a program as elf inspect does', async () => {
    const report = core.inspect({ file: programs('x86')._echo, name: '_echo', argv: ['echo', 'hi'] });
    const expected = await library.inspect({ file: shipped('echo'), argv: ['echo', 'hi'] });
    expect(JSON.stringify(report.exec)).toBe(JSON.stringify(expected.exec));
    expect(core.formatInspection(report)).toContain('argv[1]');
  });

  it.each(['x86', 'riscv'])('boots the built-in kernel for %s, and saves a copy of the disk', async (target) => {
    const { image: before } = await core.mkfs({ files: programs(target) });
    const commands = ['echo a b > f', 'wc extra'];
    const result = await core.boot({ image: before, commands, add: { extra: bytes([65, 10]) }, save: true });
    expect([result.outcome, result.output]).toEqual(['finished', '1 1 2 extra\n']);
    expect(text(core.readFile(result.image, 'f'))).toBe('a b\n');
    expect([core.readFile(result.image, 'extra'), core.readFile(before, 'f')]).toEqual([undefined, undefined]);
  });

  it('boots a real kernel as boot does', async () => {
    const options = { commands: ['echo hi', 'store kept'], cpus: 2, seed: 3 };
    const result = await core.boot({ kernel, image, save: true, ...options });
    const at = folder({ kernel: Buffer.from(kernel), 'fs.img': Buffer.from(image) });
    const { output, instructions } = await library.boot({ kernel: at('kernel'), image: at('fs.img'), ...options });
    expect([result.output, result.instructions]).toEqual([output, instructions]);
    expect([text(result.image.subarray(0, 4)), image[0]]).toEqual(['kept', 0]);
  });

  it('saves a machine, and restores it into another', async () => {
    const [first, second] = [await core.createMachine({ kernel, image }), await core.createMachine({ kernel, image })];
    const runTo = (machine, time) => {
      while (machine.now < time) if (machine.run(time).kind === 'idle') machine.skipTo(time);
      return [text(machine.serial.takeOutput()), machine.instructions];
    };
    first.run(100);
    second.restore(first.snapshot());
    expect(runTo(second, 5e6)).toEqual(runTo(first, 5e6));
    expect(first.instructions).toBeGreaterThan(1000);
  });

  it('speaks to gdb over any channel', async () => {
    let replies = '';
    const packet = (body) =>
      `$${body}#${[...Buffer.from(body)]
        .reduce((a, b) => (a + b) % 256)
        .toString(16)
        .padStart(2, '0')}`;
    const onDebugger = (server) => {
      const stub = server.connect({ write: (reply) => (replies += text(reply)), close() {} });
      for (const body of ['p20', 'c']) stub.write(Buffer.from(`${packet(body)}+`));
    };
    expect((await core.boot({ kernel, image, commands: ['echo hi'], onDebugger })).output).toBe('hi\n');
    expect(replies).toMatch(/\$0000008000000000#.*\$W00#/);
  });

  it('refuses bad input with our own errors', async () => {
    await expect(core.boot({ kernel: image })).rejects.toBeInstanceOf(core.InputError);
    await expect(core.boot({ image, cpus: 2 })).rejects.toThrow('"cpus" is for a real kernel');
  });
});
