import { readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { readKernel } from '../../dist/boot/real-kernel.js';
import { findBuiltTree } from '../../dist/boot/tree.js';
import { PrivateDisk } from '../../dist/host/private-disk.js';
import { boot, InputError, mkfs } from '../../dist/index.js';
import { cli, folder, savedForms, shipped } from '../support/host.js';
import { tinyKernel } from './tiny-kernel.js';

const kernel = await tinyKernel({ isXv6: true });
const elf = readFileSync(kernel);
const at = folder({ text: 'hello', empty: '', cut: elf.subarray(0, 4200), large: new Uint8Array(20_000) });
const image = at('fs.img');
await mkfs({ image, target: 'riscv', inputs: [at('large')] });
await mkfs({ image: at('x86.img'), target: 'x86', inputs: [at('text')] });
writeFileSync(at('cut.img'), readFileSync(image).subarray(0, 100_000));

describe('boot refuses', () => {
  it.each([
    [{ kernel: at('none') }, 'cannot read'],
    [{ kernel: at('text') }, 'not a kernel: it has no ELF header'],
    [{ kernel: at('empty') }, 'not a kernel: it is empty'],
    [{ kernel: at('cut') }, 'truncated or damaged'],
    [{ kernel: image }, 'is a file system image, not a kernel'],
    [{ kernel: shipped('cat', 'riscv') }, 'it loads at 0x0, and RAM starts at 0x80000000'],
    [{ target: 'x86' }, 'is for riscv, not for x86'],
    [{ image: undefined }, 'is an xv6 kernel, and has no disk'],
    [{ image: at('none.img') }, 'cannot read'],
    [{ image: at('cut.img') }, 'truncated: it has 100,000 bytes, and its superblock says 2,048,000'],
    [{ image: at('text') }, 'truncated: it has 5 bytes'],
    [{ image: kernel }, 'is an ELF file'],
    [{ image: at('x86.img') }, /a kernel for riscv, and .* an image for x86/],
    [{ kernel: undefined, image: at() }, 'has no built kernel'],
    [{ kernel: undefined, cpus: 2 }, '--cpus is for a real kernel'],
    [{ kernel: undefined, engine: 'qemu' }, '--engine is for a real kernel'],
    ...[0, 9, 1.5].map((cpus) => [{ cpus }, `--cpus cannot be ${cpus}`]),
    ...[-1, 2 ** 32, NaN].map((seed) => [{ seed }, `--seed cannot be ${seed}`]),
    ...['lots', '0', '64G', '1025K', 134217728].map((memory) => [{ memory }, `--memory cannot be ${memory}`]),
    [{ engine: 'bochs' }, '--engine cannot be bochs'],
  ])('case %#: %j', async (options, message) => {
    const error = await boot({ kernel, image, ...options }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(InputError);
    expect(error.message).toMatch(message);
  });

  it('a flag that is no number', async () => {
    const { exitCode, stderr } = await cli(['boot', '--kernel', kernel, image, '--cpus', 'many']);
    expect([exitCode, stderr]).toEqual([2, expect.stringContaining('expected a whole number, not "many"')]);
  });

  it('a damaged kernel file only with an InputError', async () => {
    const damage = fc.array(fc.tuple(fc.nat(400), fc.nat(255)), { minLength: 1, maxLength: 4 });
    await fc.assert(
      fc.asyncProperty(damage, async (changes) => {
        const bytes = Buffer.from(elf);
        for (const [offset, value] of changes) bytes[offset] = value;
        writeFileSync(at('damaged'), bytes);
        const result = await readKernel(at('damaged')).catch((error) => error);
        if (result instanceof Error) expect(result).toBeInstanceOf(InputError);
        else expect(result.image.entry).toBeGreaterThanOrEqual(0x8000_0000);
      }),
    );
  });
});

describe("a tree's CPU count", () => {
  const cpusOf = async (Makefile, lab = '') =>
    (await findBuiltTree(folder({ Makefile, 'conf/lab.mk': lab, 'kernel/kernel': elf })())).cpus;
  const makefile = '-include conf/lab.mk\nifndef CPUS\nCPUS := 3 # three\nendif\nifeq ($(LAB),fs)\nCPUS := 1\nendif\n';

  it.each([
    [makefile, '', 3],
    [makefile, 'LAB=fs', 1],
    [
      'include conf/lab.mk\nifeq ($(LAB),a)\nCPUS=1\nelse ifneq ($(LAB), b)\nCPUS=2\nelse\nN=4\nCPUS=$(N)\nendif\nCPUS ?= 5',
      'LAB=b',
      4,
    ],
    ['CPUS := $(shell nproc)\n', '', undefined],
  ])('follows the Makefile, case %#', async (text, lab, cpus) => expect(await cpusOf(text, lab)).toBe(cpus));

  it.each(savedForms(makefile))('is read with %s', async (_, bytes) => expect(await cpusOf(bytes)).toBe(3));
});

it('a large private disk reads back its writes, and leaves its file alone until it is saved', async () => {
  const size = 17 * 2 ** 20;
  const path = folder({ disk: 'start' })('disk');
  truncateSync(path, size);
  const model = readFileSync(path);
  const disk = await PrivateDisk.open(path, size);
  const spans = fc.tuple(fc.oneof(fc.nat(20), fc.nat(size / 512 - 4)), fc.integer({ min: 1, max: 4 }), fc.nat(300));
  for (const [sector, count, value] of fc.sample(spans, 300)) {
    const [offset, bytes] = [sector * 512, Buffer.alloc(count * 512, value)];
    if (value < 150) {
      disk.write(offset, bytes);
      model.set(bytes, offset);
      bytes.fill(0xff);
    }
    disk.read(offset, bytes);
    expect(bytes.equals(model.subarray(offset, offset + bytes.length))).toBe(true);
  }
  expect(
    readFileSync(path)
      .subarray(5)
      .equals(Buffer.alloc(size - 5)),
  ).toBe(true);
  await disk.saveAs(path);
  await disk.close();
  expect([statSync(path).size, readFileSync(path).equals(model)]).toEqual([size, true]);
});
