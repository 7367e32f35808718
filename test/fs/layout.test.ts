import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { blocksToStore } from '../../dist/fs/format.js';
import { mount } from '../../dist/fs/mount.js';
import { boot, fsCat, fsCheck, fsInfo, fsPut, mkfs } from '../../dist/index.js';
import { folder, savedForms } from '../support/host.js';
import { open } from '../support/image.js';
import { SEED } from '../support/random.js';
import { blank, pattern, sample, saved, setWord, wordAt, write } from './sample.js';

const header = (direct: number, more: number) =>
  `// #define NDIRECT 9\n#define NDIRECT ${direct} /* was 12 */\nstruct dinode {\n  uint addrs[NDIRECT + ${more}];\n};\n`;

describe('the big-file layout', () => {
  it('has 11 direct blocks, a table, and a table of tables', () => {
    const fs = blank('riscv', 'big-file', { blocks: 66_200 });
    const inode = write(fs, 'f', '');
    const data = Buffer.alloc(65_804 * 1024);
    for (let i = 0; i < 65_804; i++) data.writeUInt32LE(i, i * 1024);
    expect(inode.write(0, data)).toBe(65_803 * 1024);
    const follow = (slot: number, ...indexes: number[]) =>
      [...indexes, 0].reduce((block, index) => wordAt(fs, block * 1024 + 4 * index), wordAt(fs, inode.slot(slot)));
    const reached = [
      follow(10),
      follow(11, 0),
      follow(11, 255),
      follow(12, 0, 0),
      follow(12, 1, 2),
      follow(12, 255, 255),
    ];
    expect(reached).toEqual([10, 11, 266, 267, 267 + 256 + 2, 65_802]);
  });

  it('is told from the standard one by any file that they store differently', () => {
    const blocks = fc.oneof(fc.integer({ min: 10, max: 14 }), fc.integer({ min: 137, max: 142 }), fc.nat(400));
    const check = (layout: string, count: number, fill: number) => {
      const fs = blank('x86', layout);
      // Words that look like block numbers make it as hard as it gets.
      const contents = Buffer.from(new Uint32Array(128 * count).fill(fill).buffer).subarray(0, fs.disk.maxFileBytes);
      const free = fs.disk.countFree();
      write(fs, 'f', contents);
      expect(free - fs.disk.countFree()).toBe(blocksToStore(fs.disk.layout.format, contents.length));
      try {
        expect(contents.equals(mount(fs.disk.bytes, 'image').fs.find('f').read())).toBe(true);
      } catch (error) {
        expect([error.message, layout === 'big-file' ? count === 12 : fill === 100]).toEqual([
          expect.stringContaining('ambiguous'),
          true,
        ]);
      }
    };
    const property = fc.property(fc.constantFrom('standard', 'big-file'), blocks, fc.constantFrom(0, 100, 1e9), check);
    fc.assert(property, { seed: SEED, numRuns: 300 });
  });

  it('is ambiguous with a lone file of 12 blocks, until a flag or a header says', async () => {
    const [fs, contents] = [blank('riscv', 'big-file'), pattern(12 * 1024)];
    write(fs, 'f', contents);
    const [image, tree] = [saved(fs), folder({ 'kernel/fs.h': header(11, 2) })];
    await expect(fsCat({ image, paths: ['f'] })).rejects.toThrow('is ambiguous');
    await expect(boot({ image })).rejects.toThrow('is ambiguous');
    for (const options of [
      { image, layout: 'big-file' },
      { image, layout: tree() },
      { image: saved(fs, tree('fs.img')) },
    ])
      expect(contents.equals(await fsCat({ ...options, paths: ['f'] }))).toBe(true);
  });

  it('is not overruled by a wrong flag or a stale header', async () => {
    const image = saved(sample('riscv', 'big-file'), folder({ 'fs.h': header(12, 1) })('fs.img'));
    expect(await fsInfo({ image })).toMatchObject({
      layout: 'big-file',
      layoutFrom: 'image',
      maxFileBytes: 67_382_272,
    });
    await expect(fsCheck({ image, layout: 'standard', repair: true })).rejects.toThrow('would be misread as standard');
    await expect(fsInfo({ image, layout: 'huge' })).rejects.toThrow('--layout cannot be huge');
  });

  it('is not taken for a third layout, which is refused', async () => {
    const fs = blank();
    const inode = write(fs, 'f', pattern(20 * 1024));
    setWord(fs, inode.slot(10), wordAt(fs, inode.slot(12)));
    for (const slot of [11, 12]) setWord(fs, inode.slot(slot), 0);
    await expect(fsInfo({ image: saved(fs) })).rejects.toThrow('is ambiguous');
    const image = folder({ 'fs.h': header(10, 3) })('fs.img');
    await expect(mkfs({ image })).rejects.toThrow('declares NDIRECT 10 and addrs[13]');
  });

  it('that nothing shows is said to be assumed', async () => {
    const image = saved(blank('riscv', 'big-file'));
    expect(await fsInfo({ image })).toMatchObject({ layout: 'standard', layoutFrom: 'assumed' });
    const { warnings } = await fsPut({ image, source: folder({ f: pattern(20_000) })('f') });
    expect(warnings).toEqual([expect.stringContaining('--layout big-file')]);
  });

  it.each([['LF', header(11, 2)], ...savedForms(header(11, 2))])(
    'is read by mkfs from fs.h with %s',
    async (_, text) => {
      const image = folder({ 'kernel/fs.h': text })('fs.img');
      expect(await mkfs({ image, inputs: [folder({ f: pattern(80_000) })('f')] })).toMatchObject({
        layout: 'big-file',
      });
      expect(open(image).find('f').size).toBe(80_000);
    },
  );

  it('lets the built-in kernel write, add and remove files past the standard limit', async () => {
    const at = folder({ data: pattern(300_000) });
    const image = at('fs.img');
    await mkfs({ image, target: 'riscv', layout: 'big-file' });
    const commands = ['cat data data > twice', 'cat data > gone; rm gone'];
    await boot({ image, layout: 'big-file', add: [at('data')], commands, save: true });
    const twice = Buffer.concat([pattern(300_000), pattern(300_000)]);
    expect(twice.equals(await fsCat({ image, paths: ['twice'] }))).toBe(true);
    expect(await fsCheck({ image })).toMatchObject({ layout: 'big-file', problems: [] });
  });
});
